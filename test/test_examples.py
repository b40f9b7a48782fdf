"""The scripts in examples/ run as a user would run them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def output_of(script, folder, environment=None):
    command = [sys.executable, EXAMPLES / script]
    return subprocess.run(
        command,
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
        check=True,
    ).stdout


@pytest.mark.slow
def test_the_textbook_loop_matches_python_control_and_is_plotted(tmp_path):
    pytest.importorskip("control")
    output = output_of("textbook_loop.py", tmp_path)
    assert float(re.search(r"within (\S+) rad", output)[1]) < 1e-4
    assert (tmp_path / "pitch_1.png").read_bytes()[1:4] == b"PNG"


def test_the_notebook_is_the_script():
    cells = json.loads((EXAMPLES / "textbook_loop.ipynb").read_text())["cells"]
    parts = re.split(r"^# %%.*\n", (EXAMPLES / "textbook_loop.py").read_text(), flags=re.MULTILINE)
    written = [re.sub(r"^# ?", "", part, flags=re.MULTILINE).strip() for part in parts[1:]]
    assert ["".join(cell["source"]) for cell in cells] == written, "see docs/contributing.md"


@pytest.mark.slow
def test_runs_settle_below_the_threshold_and_fewer_above_it(tmp_path):
    rows = re.findall(r"(\d+)% +(\d+)%", output_of("key_error_threshold.py", tmp_path))
    assert len(rows) == 4
    assert all(int(below) == 100 > int(above) for below, above in rows)


@pytest.mark.slow
def test_a_listener_reads_the_papers_ciphers_and_nothing_of_sealed(ros_environment, tmp_path):
    lines = output_of("what_a_listener_learns.py", tmp_path, ros_environment).splitlines()[3:]
    errors = {line.split()[0]: list(map(float, re.findall(r"([\d.]+)%", line))) for line in lines}
    assert max(errors["quantized"]) < 50 < min(errors["sealed"])
    assert errors["pad"][2] < 50 < errors["pad"][0]


def test_the_nonlinear_law_swings_the_pendulum_up(tmp_path):
    first, *_, last = re.findall(r"(\S+) rad", output_of("nonlinear_pendulum.py", tmp_path))
    assert (float(first), float(last)) == pytest.approx((3.14159, 0), abs=1e-3)
