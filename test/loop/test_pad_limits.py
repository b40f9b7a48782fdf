"""The limits of `pad` that docs/security.md states, so that they can't be forgotten there."""

import numpy as np
import pytest
from hand_stepped import HandStepped, command_of

from qec_ros import load_loop
from qec_ros.ciphers import pad
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.loop.frames import FrameCodec, parse_frame


def test_the_robots_side_works_the_gain_out_from_states_and_inputs():
    loop = load_loop(cipher="pad", seed=1)
    roles, states = HandStepped(loop.settings), np.eye(3).tolist()
    assert [roles.step(state)[0] for state in states] == pytest.approx(loop.gain[0], rel=1e-4)


def test_one_pad_command_shows_the_columns_of_the_gain():
    plant = {"type": "linear", "continuous": False, "A": [[0.5]], "B": [[0.01, 0.01]]}
    loop = load_loop(cipher="pad", seed=1, plant=plant, gain=[[-3.1], [1.7]], state_bounds=[2])
    roles = HandStepped(loop.settings)
    roles.step([0.4])
    first, second = unpack(parse_frame(roles.command_frame).payload, 2, 61)
    # The pad cancels in the quotient, and Euclid's algorithm finds the small fraction that it is.
    (above, below), (last_above, last_below) = (
        (first * pow(second, -1, pad.P) % pad.P, 1),
        (pad.P, 0),
    )
    while above > 2**30:
        times = last_above // above
        above, last_above = last_above - times * above, above
        below, last_below = last_below - times * below, below
    assert above / below == pytest.approx(-3.1 / 1.7, rel=1e-5)


def test_rejected_pad_answers_show_the_size_of_a_state_that_waits():
    settings = load_loop(cipher="pad", seed=1, lockstep=True).settings
    roles, parameters = HandStepped(settings), settings.cipher_parameters
    low, high = 1, 2**32
    while high - low > 1:
        factor = (low + high) // 2
        place, payload = FrameCodec.for_states(parameters).decode(roles.encrypt([0.7, -1, 2]))
        answer = pack([factor * unpack(payload, 3, 61)[0] % pad.P, 0, 0], 61)
        if command_of(
            roles.decryptor,
            FrameCodec.for_commands(parameters).encode(place, answer),
            roles.time_ns,
        ):
            low = factor
        else:
            high = factor
            roles.step([0.7, -1, 2])
    assert 2 * pad.SUM_LIMIT / pad.STATE_LIMIT / low == pytest.approx(0.7, rel=1e-4)
