import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qec_ros.config.kinds import show
from qec_ros.config.load import load_settings, parse_arguments
from qec_ros.config.resolve import load_loop
from qec_ros.config.table import ACTUATOR, CONTROLLER, SENSOR, USER_SETTINGS
from qec_ros.control.lqr import closed_loop_radius
from qec_ros.environment import share_path
from qec_ros.errors import InputError
from qec_ros.nodes.bringup.plan import make_plan

LINEAR_ARM = """\
cipher: quantized
state_bounds: [2, 10, 20]
plant:
  type: linear
  continuous: true  # sampled at 20 °C
  A: [[0, 1, 0], [0, 2, 1], [0, -2, -2]]
  B: [[0], [0], [2]]
  initial_state: [1, 0, 0]
controller:
  lqr: {Q: [100, 1, 0.1], R: [0.1]}
"""


@pytest.fixture
def loop_file(tmp_path):
    def write(content):
        path = tmp_path / "loop.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("source", ["defaults", "shipped file", "matrices"])
def test_the_default_arm_is_the_reference_one(source, reference, loop_file):
    config = {"shipped file": share_path("config/arm.yaml"), "matrices": loop_file(LINEAR_ARM)}
    loop, right = load_loop(config=config.get(source)), reference["default_arm"]
    for ours, name in ((loop.plant.model.A, "A"), (loop.plant.model.B, "B"), (loop.gain, "K")):
        np.testing.assert_allclose(ours, right[name], rtol=1e-8, atol=1e-15)
    radius = closed_loop_radius(loop.plant.model, loop.gain)
    assert radius == pytest.approx(right["closed_loop_radius"], rel=1e-8)


def test_the_papers_printed_gain_is_refused_with_its_radius(reference):
    printed = reference["printed_matrices"]
    arguments = {
        "plant": {"type": "linear", "continuous": False, "A": printed["A"], "B": printed["B"]},
        "controller": {"K": printed["printed_gain"]["K"]},
    }
    with pytest.raises(InputError, match=r"1\.1835"):
        make_plan(arguments)
    assert make_plan(arguments | {"allow_unstable": "true"}).processes


def test_an_argument_overrides_the_file_and_the_file_the_default(loop_file):
    path = loop_file(
        "cipher: quantized\nkey_bits: 6\nbandwidth_bits: 20\nalpha: 0.5\nseed: 3\ntrace: out.csv"
    )
    settings = load_loop(config=path, bandwidth_bits="16", privacy_delta=0.5, seed="unset").settings
    assert (settings.key_bits, settings.bandwidth_bits, settings.rate) == (6, 16, 100)
    assert settings.alpha < 0.01
    assert settings.seed is None
    assert settings.trace == str(path.with_name("out.csv"))


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("key_error_rate", "2e-2", 0.02),
        ("key_error_rate", ".02", 0.02),
        ("key_error_rate", "2 %", 0.02),
        ("rate", "1_000", 1000),
        ("rate", " '50' ", 50),
        ("bandwidth_bits", "12.0", 12),
        ("bandwidth_bits", "１２", 12),
        ("cipher", "PAD", "pad"),
        ("lockstep", "Yes", True),
        ("simulator", "none", "none"),
        ("state_bounds", "[1,2.5, 3]", (1, 2.5, 3)),
        ("state_bounds", "1 2.5 3", (1, 2.5, 3)),
        ("state_bounds", "(1; 2.5; 3)", (1, 2.5, 3)),
        ("state_bounds", np.array([1, 2.5, 3]), (1, 2.5, 3)),
        ("gain", "[\u22121 2; 3 4]", ((-1, 2), (3, 4))),
        ("gain", "[[-1, 2], [3, 4]]", ((-1, 2), (3, 4))),
        ("gain", "[[-1 2] [3 4]]", ((-1, 2), (3, 4))),
        ("amplitudes", "[0.6, 0, 0, 0.8i]", (0.6, 0, 0, 0.8j)),
    ],
)
def test_values_are_read_as_people_type_them(name, typed, meant):
    assert getattr(load_settings({name: typed}), name) == meant


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("key_eror_rate:=0.1", "did you mean 'key_error_rate'"),
        ("key_error_rate=0.1", "write key_error_rate:=0.1"),
        ("key_error_rate:=0,02", "key_error_rate: '0,02' is ambiguous"),
        ("key_error_rate:=0.6", "key_error_rate: must be"),
        ("rate:=1,000", "rate: '1,000' is ambiguous"),
        ("rate:=nan", "rate: expected a finite number"),
        ("rate:=1e999", "rate: '1e999' is too large"),
        ("rate:=10²", "rate: expected a finite number"),
        ("rate:=", "rate: has no value"),
        ("bandwidth_bits:=12.5", "bandwidth_bits: expected a whole number"),
        ("bandwidth_bits:=012", "bandwidth_bits: '012' is ambiguous"),
        ("bandwidth_bits:=64", "bandwidth_bits: must be"),
        ("alpha:=0", "alpha: must be"),
        ("cipher:=quantised", "did you mean 'quantized'"),
        ("lockstep:=maybe", "lockstep: expected true or false"),
        ("state_bounds:=[2,10]", "state_bounds: has 2 entries"),
        ("state_bounds:=[2,-10,20]", "state_bounds: must be"),
        ("input_limit:=1,5", "input_limit"),
        ("gain:=[1,2]", "gain: is 1 by 2"),
        ("gain_bounds:=[1,1,1]", "not within gain_bounds"),
        ("safe_command:=101", "safe_command: is not within input_limit"),
        ("safe_command:=hold", "safe_command: hold needs"),
        ("namespace:=2arms", "namespace"),
        ("amplitudes:=[1,1,1,1]", "amplitudes"),
        ("key_source:=bell", "sealed needs identical keys"),
        ("bandwidth_bits:=11", "from 12 to 61 for the cipher sealed"),
        ("key_source:=etsi014", "key_managers: is missing"),
        ("link_keys:=/nowhere", "qec link-keys"),
        ("link_peers:=127.0.0.1", "link_peers: needs link_domain"),
        ("config:=/nowhere.yaml", "config /nowhere.yaml: can't be read"),
        ("plant:={type: arm, inertia: 0}", "plant: inertia: must be above 0"),
        ("plant:={type: arm, inertya: 1}", "did you mean 'inertia'"),
        ("plant:={type: linear, A: [[1]], B: [[1]]}", "plant: continuous: is missing"),
        ("plant:={type: arm, torque_constant: 0}", "no gain stabilises"),
        ("controller:={lqr: {Q: [1, 1], R: [1]}}", "controller: lqr: Q"),
        ("controller:={lqr: {Q: [1, 1, 1], R: [0]}}", "R: must be positive definite"),
    ],
)
def test_bad_settings_are_refused_by_name_before_anything_starts(qec, word, cause):
    status, output, error = qec("run", word)
    assert (status, output) == (2, "")
    assert cause in error


def test_pad_with_uncorrected_keys_is_refused_with_advice():
    with pytest.raises(InputError, match="key_source:=bbm92"):
        load_loop(cipher="pad", key_source="bell")


def test_an_existing_trace_is_not_overwritten(qec, tmp_path):
    (tmp_path / "trace.csv").write_text("precious")
    status, _, error = qec("run", f"trace:={tmp_path / 'trace.csv'}")
    assert (status, "exists already" in error) == (2, True)
    assert (tmp_path / "trace.csv").read_text() == "precious"


def test_a_list_that_the_shell_split_is_joined_again():
    assert parse_arguments(["state_bounds:=[2,", "10,", "20]"]) == {"state_bounds": "[2, 10, 20]"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_file_is_read_however_it_was_saved(encoding, loop_file):
    content = LINEAR_ARM.replace("\n", "\r\n").encode(encoding)
    assert load_loop(config=loop_file(content)).settings.gain == load_loop().settings.gain


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no settings"),
        ("rate:50", "space after each colon"),
        ("rate: 50\nrate: 60", "line 2: rate is given twice"),
        ("plant:\n\ttype: arm", "line 2: is indented with a tab"),
        ("rate: 50\n---\nrate: 60", "second YAML document"),
        ("/**:\n  ros__parameters: {rate: 50}", "ROS parameter file"),
        ("trace: caf\xe9.csv".encode("cp1252"), "save it as UTF-8"),
        *(("rate: 5".encode(name), "save it as UTF-8") for name in ("utf-16", "utf-16-be")),
        ("gain: " + "[" * 100_000, "nesting"),
        ("gain: &a [*a]", "levels of nesting"),
        ("#" * (4 * 2**20 + 1), "4 MiB"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 10}]\n" for i in range(9)),
            "500,000 values",
        ),
        (f"plant: {{type: linear, A: {[[0]] * 257}, B: [[1]]}}", "256 states"),
        ("plant: {type: arm, initial_state: [0,5, 0, 0]}", "initial_state: has 4 entries"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_file_is_refused_with_its_cause(content, cause, loop_file):
    with pytest.raises(InputError, match=cause):
        load_loop(config=loop_file(content))


def test_arbitrary_bytes_in_a_file_give_a_loop_or_a_refusal(loop_file):
    good = LINEAR_ARM.encode()
    pieces = st.binary(max_size=12) | st.text("[]{}:,-&*!|>\"'# \n\t0e9.", max_size=6).map(
        str.encode
    )

    @given(pieces, st.integers(0, len(good)), st.integers(0, 6))
    def check(junk, at, cut):
        for content in (junk, good[:at] + junk + good[at + cut :]):
            with contextlib.suppress(InputError):
                assert np.isfinite(load_loop(config=loop_file(content)).gain).all()

    check()


@given(
    st.sampled_from(sorted(USER_SETTINGS)),
    st.recursive(
        st.text(max_size=8) | st.floats() | st.integers() | st.booleans() | st.none(),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
        max_leaves=5,
    ),
)
def test_any_value_for_any_setting_gives_a_loop_or_a_refusal(name, value):
    with contextlib.suppress(InputError):
        assert load_loop(**{name: value}).plant.states == 3


def test_every_default_that_help_shows_can_be_typed_back():
    shown = {name: show(row.default) for name, row in USER_SETTINGS.items()}
    assert load_settings(shown) == load_settings({})


def test_each_node_gets_only_its_share():
    shares = {
        process.name: process.parameters
        for process in make_plan({"cipher": "pad", "seed": 7}).processes
    }
    assert [name for name, share in shares.items() if "gain" in share] == [CONTROLLER]
    assert not {"plant", "key_managers", "key_source", "alpha"} & set(shares[CONTROLLER])
    assert shares[CONTROLLER]["seed"] != shares[SENSOR]["seed"]
    assert shares[SENSOR]["gain_bounds"] == shares[ACTUATOR]["gain_bounds"] == [32, 32, 8]


def test_neither_side_needs_the_others_secrets():
    link = {"cipher": "pad", "link_domain": 99, "link_delay": 0.02}
    robot = make_plan(link | {"role": "robot", "gain_bounds": "32 32 8"})
    assert robot.loop.gain is None
    assert CONTROLLER not in [process.name for process in robot.processes]
    controller = make_plan(
        link
        | {
            "role": "controller",
            "gain": "[1 2; 3 4]",
            "state_bounds": "1 1",
            "key_source": "etsi014",
        }
    )
    assert [process.name for process in controller.processes] == [CONTROLLER]
