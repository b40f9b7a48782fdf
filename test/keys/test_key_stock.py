"""Both ends' stocks over real TLS, against key managers with the habits of real ones."""

import contextlib
import queue
import random
import time
from collections import deque
from dataclasses import replace

import pytest
from key_managers import (
    ONE_SMALL_KEY,
    ManagerWithHabits,
    asks_for_the_first_key,
    keeps_only_the_latest_request,
    refuses,
)

from qec_ros import load_loop
from qec_ros.arm.shaper import CommandShaper
from qec_ros.clock import Now
from qec_ros.keys import supply
from qec_ros.keys.end_secrets import EndSecrets
from qec_ros.keys.etsi.client import KeyClient
from qec_ros.keys.etsi.messages import Refusal
from qec_ros.keys.stock import Pace
from qec_ros.keys.supply import BlockPlan, KeySupply
from qec_ros.loop.decryptor import AnswerDecryptor
from qec_ros.loop.encryptor import StateEncryptor
from qec_ros.loop.key_exchange import KeyAnnouncer, KeyCollector
from qec_ros.loop.messages import NamedBlock, NamedBlockRequest, NewBlock, NewBlockRequest, Wake
from qec_ros.loop.role import Role

SETTINGS = load_loop(cipher="pad").settings
SECRETS = EndSecrets(run_secret=b"s" * 32)
BITS, RATE = 183, 100
PLAN = BlockPlan.for_loop(BITS, RATE)
BLOCK_STEPS = PLAN.bits // BITS
NOT_STATED = dict.fromkeys(
    ("min_key_size", "max_key_size", "max_key_per_request", "max_key_count"), 0
)


def now():
    return Now(time.monotonic_ns(), time.time_ns())


class Ends:
    """The two ends' key exchange, on the real clock. Frames take `in_flight` steps to arrive."""

    def __init__(self, manager, in_flight):
        self.manager = manager
        self._messages, self._frames, self._used = queue.SimpleQueue(), deque(), set()
        self._in_flight = in_flight
        self.new, self.named = (
            KeySupply(KeyClient(lambda: manager.endpoint, 30), PLAN, True) for _ in "ab"
        )
        settings = replace(SETTINGS, max_missed_steps=in_flight)
        self._roles = Role(now()), Role(now())
        self.announcer = KeyAnnouncer(self._roles[0], settings, StateEncryptor(settings), SECRETS)
        self.sensor = self.announcer.stock
        actuator = AnswerDecryptor(settings, CommandShaper(settings, 1))
        self.actuator = KeyCollector(self._roles[1], settings, actuator, SECRETS, 1).stock

    @property
    def losses(self):
        return self._roles[1].faults.counts["key_lost"]

    def close(self):
        self.new.close()
        self.named.close()

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, (self.new.problem, self.losses)
            self.announcer.restock()
            self._carry(Wake())
            with contextlib.suppress(queue.Empty):
                self._carry(self._messages.get(timeout=0.01))

    def _carry(self, message):
        put = self._messages.put
        if isinstance(message, NewBlockRequest):
            self.new.request(None, lambda block: put(NewBlock(block)), message.enough)
        elif isinstance(message, NamedBlockRequest):
            key_ids = message.key_ids
            self.named.request(key_ids, lambda block: put(NamedBlock(key_ids[0], block)))
        for role in self._roles:
            for sent in role.handle(message, now()).messages:
                self._carry(sent)

    def run(self, steps):
        """Take steps as key allows. Each frame must find the sensor's key, and a new one."""
        for _ in range(steps):
            self.until(lambda: self.sensor.keys.steps_left)
            self._frames.append(self.sensor.keys.take())
            if len(self._frames) > self._in_flight:
                key_id, slot, key = self._frames.popleft()
                assert self.actuator.keys.peek(key_id, slot) == key
                self.actuator.keys.spend(key_id, slot)
                assert key not in self._used
                self._used.add(key)


@pytest.fixture
def start(tmp_path, monkeypatch):
    for name in ("_FIRST_BACKOFF", "_LONGEST_BACKOFF", "_FIRST_PATIENCE", "_LONGEST_PATIENCE"):
        monkeypatch.setattr(supply, name, getattr(supply, name) / 10)
    with contextlib.ExitStack() as cleanup:

        def start(*habits, in_flight=0, **limits):
            manager = ManagerWithHabits(tmp_path, *habits, **limits)
            cleanup.callback(manager.close)
            return cleanup.enter_context(contextlib.closing(Ends(manager, in_flight)))

        yield start


def once(code, refused_action):
    def habit(manager, action, _):
        if action == refused_action:
            manager.habits.remove(habit)
            raise Refusal(code, "just this once")

    return habit


@pytest.mark.parametrize("code", [401, 409, 429, 500, 503])
def test_a_block_that_is_always_refused_does_not_hold_up_the_others(start, code):
    ends = start(refuses(code, asks_for_the_first_key))
    ends.run(3 * BLOCK_STEPS)
    assert ends.losses == 1


@pytest.mark.parametrize("actions", [["dec_keys"], ["status", "enc_keys", "dec_keys"]], ids=len)
def test_the_loop_resumes_after_an_outage_in_which_its_keys_expire(start, actions):
    ends = start()
    ends.run(1)
    ends.until(lambda: ends.sensor.keys.steps_left > 2 * BLOCK_STEPS)
    ends.manager.habits.append(refuses(503, lambda _, action, __: action in actions))
    ends.run(ends.sensor.keys.steps_left)
    ends.until(lambda: ends.losses > 1 or "503" in ends.new.problem)
    assert len(ends.sensor.keys) <= 2  # No queue of blocks has built up, to expire in turn.
    ends.manager.waiting.clear()
    ends.manager.habits.clear()
    ends.run(5 * BLOCK_STEPS)


def test_a_manager_that_keeps_only_its_latest_request_loses_no_block(start, monkeypatch):
    monkeypatch.setattr(Pace, "held", lambda *_: None)  # However slow this machine is.
    ends = start(keeps_only_the_latest_request)
    ends.run(5 * BLOCK_STEPS)
    assert ends.losses == 0
    assert set(ends.manager.granted) == {PLAN.bits}


@pytest.mark.parametrize("limits", [{"max_key_per_request": 8}, ONE_SMALL_KEY], ids=len)
def test_such_a_manager_also_serves_when_a_block_does_not_fit_one_request(start, limits):
    start(keeps_only_the_latest_request, **limits).run(2 * BLOCK_STEPS)


def test_keys_that_reach_the_second_manager_late_are_waited_for(start, monkeypatch):
    monkeypatch.setattr(supply, "_FIRST_PATIENCE", 60)
    asked = []

    def is_early(_, action, request):
        asked.append(request)
        return action == "dec_keys" and asked.count(request) < 3

    ends = start(refuses(400, is_early))
    ends.run(2 * BLOCK_STEPS)
    assert ends.losses == 0


def one_size(code):
    return refuses(code, lambda _, __, request: request.get("size", 256) != 256)


def at_most_ten_keys(_, __, request):
    return request.get("number", len(request.get("key_IDs", ()))) > 10


@pytest.mark.parametrize(
    ("habits", "limits"),
    [
        ([], NOT_STATED),
        ([one_size(422)], {}),
        ([one_size(400), refuses(400, at_most_ten_keys)], NOT_STATED),
        ([refuses(422, lambda _, __, request: "size" in request)], NOT_STATED | {"key_size": 0}),
        ([], ONE_SMALL_KEY),
    ],
    ids=["zeros", "422", "limits not stated", "no size stated or taken", "one small key"],
)
def test_a_managers_limits_cost_no_block_and_little_key(start, habits, limits):
    ends = start(*habits, **limits)
    ends.run(4 * BLOCK_STEPS)
    assert ends.losses == 0
    assert sum(ends.manager.granted) < (4 + PLAN.ahead + 1) * PLAN.bits


@pytest.mark.parametrize("action", ["status", "enc_keys", "dec_keys"])
@pytest.mark.parametrize("code", [400, 503])
def test_one_refusal_shrinks_no_later_request(start, code, action):
    ends = start(once(code, action))
    ends.run(4 * BLOCK_STEPS)
    assert set(ends.manager.granted[1:]) == {PLAN.bits}


def test_the_stock_is_filling_until_it_is_full(start):
    ends = start()
    ends.announcer.restock()
    ends.until(lambda: not ends.sensor.is_filling)
    assert ends.sensor.keys.steps_left == PLAN.ahead * BLOCK_STEPS


def test_plainly_biased_keys_are_never_used(start):
    ends, draws = start(), random.Random(1)
    ends.manager.random = lambda size: bytes(
        draws.getrandbits(8) & (draws.getrandbits(8) | 0xFC) for _ in range(size)
    )
    ends.until(lambda: "biased" in ends.new.problem)
    assert len(ends.sensor.keys) == 0


@pytest.mark.parametrize(("seconds", "limits"), [(12, {}), (3, ONE_SMALL_KEY)])
def test_no_block_is_given_up_while_frames_in_flight_need_it(start, seconds, limits):
    start(in_flight=seconds * RATE, **limits).run((seconds + 2) * RATE)


def test_blocks_are_given_up_when_no_frame_comes_at_all(start):
    ends = start(in_flight=RATE)
    for _ in range(15 * BLOCK_STEPS):
        ends.until(ends.sensor.keys.take)
    assert len(ends.actuator.keys.held) == 2 * PLAN.ahead


def test_slow_managers_get_a_second_block_to_work_on_until_blocks_are_lost():
    pace = Pace()
    for expected in (1, 1, 1, 2):
        assert pace.most_unconfirmed(0) == expected
        pace.held(careful=False, slow=True)
    pace.lost(careful=False, now=0)
    assert not pace.is_careful(0)
    pace.lost(careful=False, now=0)
    assert pace.is_careful(1)
    assert pace.most_unconfirmed(1) == 1


def test_care_grows_while_it_helps_and_never_lasts():
    pace = Pace()
    for _ in range(20):
        pace.lost(careful=False, now=0)
        pace.held(careful=True, slow=False)
    assert pace.is_careful(59)
    assert not pace.is_careful(60)
    pace.lost(careful=True, now=1)
    assert not pace.is_careful(1)
