"""The tutorial's commands, run in order in an empty folder, do what its text says."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from arm_rig import needs

PAGE = (Path(__file__).resolve().parents[1] / "docs/tutorial.md").read_text()
SAID = [
    r"(?s)The arm settled.*Key errors: BBM92 corrects the (0\.9|1\.\d)%",
    r"Wrote report\.html",
    r"\| size of x0[^|]*\| nothing +\| 100% ",
    r"\| trajectory[^|]*\|.* \d(\.\d+)?% ",
    r"(?s)needs 24,400 bit/s.*bandwidth_bits:=29",
    r"The arm settled.*\nControl error: 0\.0",
    r"is stable on its link",
    r"Link: round trip 1?\d\d\.\d+ ms",
    r"^$",
    r"Tracking error: 0\.00.*(?s:.*)Wrote joints\.png",
    r"Tracking error: 0\.0",
]


def test_each_block_of_commands_does_what_the_text_says(ros_environment, tmp_path):
    needs("mujoco", "pinocchio")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    blocks = re.findall(r"^```sh\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
    for block, said in zip(blocks, SAID, strict=True):
        done = subprocess.run(
            ["bash", "-ec", block],
            cwd=tmp_path,
            env=ros_environment | {"PATH": path},
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )
        assert done.returncode == 0, block + done.stdout + done.stderr
        assert re.search(said, done.stdout), block + done.stdout


@pytest.mark.slow
def test_a_link_that_is_too_slow_is_refused_with_the_longest_that_would_do(qec):
    status, _, errors = qec("run", "link_delay:=1", "link_loss:=0.05")
    assert status == 2
    assert re.search(r"at most 0\.\d+ s", errors)


def test_the_demo_runs_sealed_and_shows_what_the_papers_cipher_gives_away(start):
    demo = start([sys.executable, "-m", "qec_ros.cli.main", "demo"])
    assert demo.finish() == 0, demo.output
    order = r"sealed: The arm settled.*quantized: The arm settled.*sign \| nothing \| to within \d"
    assert re.search(order, " ".join(demo.output.split()))
    assert "Control error" not in demo.output
