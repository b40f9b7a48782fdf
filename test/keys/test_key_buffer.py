import random
import uuid

from hypothesis import given
from hypothesis import strategies as st

from qec_ros.keys.buffer import ActuatorKeys, KeyBlock, SensorKeys
from qec_ros.keys.supply import BlockPlan


def block(number, size):
    return KeyBlock((str(uuid.UUID(int=number + 1)),), random.Random(number).randbytes(size))


def sensor_keys(bits):
    return SensorKeys(bits, lambda data: range(8 * len(data) // bits))


def bits_of(data):
    return "".join(f"{byte:08b}" for byte in data)


@given(st.integers(1, 200), st.integers(25, 90))
def test_slots_take_each_bit_of_a_block_once_and_in_order(bits, size):
    keys, only = sensor_keys(bits), block(0, size)
    keys.add(only)
    keys.confirm(only.key_ids)
    taken = "".join(bits_of(key)[:bits] for _, _, key in iter(keys.take, None))
    assert taken == bits_of(only.data)[: 8 * size // bits * bits]


@given(st.lists(st.sampled_from(["block", "step", "step", "step", "lose", "restart"]), max_size=80))
def test_no_key_bit_is_used_twice_whatever_happens(events):
    sensor, actuator = sensor_keys(12), ActuatorKeys(12, 4)
    used, applied = [], []
    for number, event in enumerate(events):
        if event == "block":
            sensor.add(block(number, 6))
            actuator.add(block(number, 6))
        elif event == "restart":
            actuator = ActuatorKeys(12, 4)
        elif slot := sensor.take():
            key_id, place, key = slot
            used.append((key_id, place))
            if event == "step":  # The ends agree, however many frames were lost before.
                assert actuator.peek(key_id, place) == key
                actuator.spend(key_id, place)
                applied = list(used)
        sensor.confirm(actuator.held)
        assert all(actuator.peek(*spent) is None for spent in applied)
    assert len(set(used)) == len(used)


def test_a_block_is_not_used_before_the_actuator_holds_it():
    keys, first, second = sensor_keys(8), block(0, 4), block(1, 4)
    keys.add(first)
    keys.add(second)
    assert keys.take() is None
    keys.confirm(held=second.key_ids, lost=first.key_ids)
    assert keys.announced == [(second.key_ids, 0)]
    assert keys.take()[2] == second.data[:1]


@given(st.integers(1, 256 * 61), st.floats(0.01, 100_000))
def test_planned_blocks_waste_no_key(bits, rate):
    plan = BlockPlan.for_loop(bits, rate)
    assert plan.bits % bits == plan.bits % 8 == 0
    assert bits <= plan.bits <= 2**18


def test_a_block_with_no_usable_slot_is_confirmed_and_then_dropped():
    keys, empty, usable = (
        SensorKeys(8, lambda data: [2] * (len(data) > 1)),
        block(0, 1),
        block(1, 4),
    )
    keys.add(empty)
    keys.add(usable)
    keys.confirm(held=empty.key_ids + usable.key_ids)
    assert (len(keys), keys.steps_left) == (1, 1)
    assert keys.take()[1:] == (2, usable.data[2:3])
