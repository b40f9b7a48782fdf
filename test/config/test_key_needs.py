import numpy as np
import pytest
import yaml

from qec_ros import load_loop
from qec_ros.ciphers.parameters import CIPHERS, PAD_CIPHERS
from qec_ros.errors import InputError
from qec_ros.nodes.plumbing.standalone import resolve_apart
from qec_ros.sim.keys import simulated_stream

BIASED = {"amplitudes": "[0.97, 0, 0, 0.2431]"}
NEEDS = [{"cipher": cipher} for cipher in CIPHERS if cipher in PAD_CIPHERS] + [{"key_stretch": 8}]


@pytest.mark.parametrize("need", NEEDS, ids=str)
@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        (BIASED, "biased keys: 5.91%"),
        ({"amplitudes": "[0, 0, 0, 1j]"}, "biased keys: 100.00%"),
        ({"amplitudes": "[0.7071, 0, 0, 0.70711]"}, "biased keys: 50.0007"),
        ({**BIASED, "role": "controller"}, "biased keys"),
    ],
    ids=range(4),
)
def test_keys_that_are_not_uniform_are_refused(need, flaw, cause):
    with pytest.raises(InputError, match=f"{cause}.*key_source:=bbm92"):
        load_loop(key_source="bell", **need, **flaw)


@pytest.mark.parametrize("command", ["run", "check", "simulate"])
def test_biased_keys_are_refused_when_the_file_and_the_arguments_each_give_half(
    qec, tmp_path, command
):
    (tmp_path / "loop.yaml").write_text(yaml.safe_dump({"key_source": "bell", **BIASED}))
    status, _, error = qec(command, f"config:={tmp_path / 'loop.yaml'}", "cipher:=pad")
    assert status == 2
    assert "biased" in error


def test_a_listener_whom_bell_pairs_do_not_show_can_be_simulated_with_a_warning(qec):
    words = ("cipher:=pad", "key_source:=bell", "key_error_rate:=0", "eavesdropper:=0.5")
    status, output, _ = qec("check", *words)
    assert status == 0
    assert "learns 50% of the key bits unnoticed" in " ".join(output.split())


@pytest.mark.slow
def test_a_key_source_that_runs_alone_refuses_biased_keys():
    with pytest.raises(InputError, match="biased"):
        resolve_apart("key_source", {"cipher": "pad", "key_source": "bell", **BIASED})


@pytest.mark.parametrize(
    ("source", "amplitudes"), [("bell", "[0.707, 0, 0, -0.707j]"), ("bbm92", "[0.8, 0, 0, 0.6]")]
)
def test_the_amplitudes_that_pad_takes_give_fair_bits(source, amplitudes):
    loop = load_loop(cipher="pad", key_source=source, amplitudes=amplitudes, seed=1)
    key, _ = simulated_stream(loop.settings).take(20_000)
    assert np.unpackbits(np.frombuffer(key, np.uint8)).mean() == pytest.approx(0.5, abs=0.005)
