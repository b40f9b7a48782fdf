"""Faults on real processes. In each, no key is used twice and no bad input reaches the arm."""

import heapq
import math
import random
import re
import signal
import time

import pytest
from harness import until

from qec_ros.arm.commands import SAFE_LABEL, label_of
from qec_ros.loop.frames import parse_frame
from qec_ros.nodes.bringup.plan import make_plan

messages = pytest.importorskip("qec_ros.msg")
JointState = pytest.importorskip("sensor_msgs.msg").JointState
Float64MultiArray = pytest.importorskip("std_msgs.msg").Float64MultiArray
Clock = pytest.importorskip("rosgraph_msgs.msg").Clock

SENSOR, CONTROLLER, ACTUATOR = "sensor_encryptor", "encrypted_controller", "actuator_decryptor"
STABLE = {  # It keeps moving for minutes, and comes to no harm while the loop is down.
    "plant": "{type: linear, continuous: true, A: [[0, 1], [-4, -0.01]], B: [[0], [0.001]]}",
    "gain": "[-1, -3]",
    "state_bounds": "[2, 4]",
    "key_source": "bell",
    "key_error_rate": 0,
    "safe_command": 0.125,
}
HOPS = {
    "state_ciphertext": messages.StateCiphertext,
    "command_ciphertext": messages.CommandCiphertext,
}


class Witness:
    """Sees every state, frame and command, and checks them when the test is over."""

    def __init__(self, probe):
        self.probe = probe
        self.states = probe.collect(JointState, "joint_states")
        self.frames = probe.collect(messages.StateCiphertext, "state_ciphertext", raw=True)
        self.efforts = probe.collect(Float64MultiArray, "effort_commands")

    def wait_for_commands(self, count=30):
        start = len(self.efforts)
        until(lambda: len(self.answers(start)) >= count, "good commands")

    def wait_for_safe(self):
        start = len(self.efforts)
        safe = until(
            lambda: [each for each in self.efforts[start:] if label_of(each) == SAFE_LABEL],
            "the safe command",
        )
        assert list(safe[0].data) == [STABLE["safe_command"]]

    def answers(self, start=0):
        return [effort for effort in self.efforts[start:] if label_of(effort) != SAFE_LABEL]

    def check(self):
        slots = [(frame.key_id, frame.key_slot) for frame in map(parse_frame, self.frames[:])]
        assert len(set(slots)) == len(slots) > 0
        answers = self.answers()
        stamps = [int(label_of(effort)) for effort in answers]
        assert stamps == sorted(set(stamps))
        states = {
            s.header.stamp.sec * 10**9 + s.header.stamp.nanosec: [
                *s.position,
                *s.velocity,
                *s.effort,
            ]
            for s in self.states[:]
        }
        pairs = [
            (a.data[0], states[t]) for a, t in zip(answers, stamps, strict=True) if t in states
        ]
        assert len(pairs) > len(answers) / 2
        for applied, state in pairs:
            right = sum(k * x for k, x in zip((-1, -3), state, strict=True))
            assert applied == pytest.approx(right, abs=0.1)


@pytest.fixture
def witness(probe):
    return Witness(probe)


class BadLink:
    """Carries both hops, and does to each frame whatever `treat` says."""

    def __init__(self, probe):
        self.treat = lambda frame: [(0.0, frame)]
        self.publishers = {
            topic: probe.publisher(kind, f"{topic}_in") for topic, kind in HOPS.items()
        }
        self.latest = {}
        self._queue = []
        for topic, kind in HOPS.items():
            probe.subscribe(kind, topic, self._receiver(topic), raw=True)

    def _receiver(self, topic):
        def receive(frame):
            now, self.latest[topic] = time.monotonic(), frame
            for delay, copy in self.treat(frame):
                heapq.heappush(self._queue, (now + delay, topic, copy))
            while self._queue and self._queue[0][0] <= now:
                _, due_topic, due = heapq.heappop(self._queue)
                self.publishers[due_topic].publish(due)

        return receive


@pytest.fixture
def through_bad_link(probe, run_node):
    """Start the nodes so that each hop's reader hears only what the link passes on."""

    def start_nodes(**settings):
        inputs = {CONTROLLER: "state_ciphertext", ACTUATOR: "command_ciphertext"}
        link, nodes = BadLink(probe), {}
        # On a busy machine the probe can't pass on frames at 100 Hz.
        for process in make_plan({"cipher": "quantized", "rate": 50} | settings).processes:
            topic = inputs.get(process.name)
            remap = ("-r", f"{topic}:={topic}_in") if topic else ()
            parameters = {k: repr(v) for k, v in process.parameters.items()}
            nodes[process.name] = run_node(process.name, *remap, **parameters)
        return link, nodes

    return start_nodes


def test_each_killed_node_is_replaced_and_the_loop_resumes(run_loop, witness, probe):
    run = run_loop(**STABLE)
    witness.wait_for_commands()
    for name, cause in (
        (CONTROLLER, "no good command"),
        (SENSOR, "no good command"),
        (ACTUATOR, ""),
    ):
        probe.statuses(ACTUATOR)
        run.node(name).kill()
        if cause:
            witness.wait_for_safe()
        else:
            probe.wait_for_status("arm_plant", "commands have stopped")
        run.wait_for(f"{name} was killed; starting it again")
        witness.wait_for_commands()
    assert any("safe command: no good command" in s.message for s in probe.statuses(ACTUATOR))
    run.node("key_source").kill()
    witness.wait_for_commands(450)  # More than the key that was in stock.
    witness.check()
    run.node("arm_plant").kill()
    assert run.finish() == 1
    assert "arm_plant was killed by signal 9" in run.output


def test_with_no_key_the_arm_is_safe_until_the_key_source_returns(run_node, witness, probe):
    others = [
        run_node(name, **{k: repr(v) for k, v in STABLE.items()}, cipher="pad")
        for name in (SENSOR, CONTROLLER, ACTUATOR)
    ]
    plant = {"plant": repr(STABLE["plant"]), "state_bounds": STABLE["state_bounds"]}
    first_plant, source = (
        run_node("arm_plant", **plant),
        run_node("key_source", key_source="bell", key_error_rate=0),
    )
    witness.wait_for_commands()
    source.interrupt(signal.SIGKILL)
    probe.wait_for_status(SENSOR, "waiting for key")
    probe.wait_for_status(ACTUATOR, "no key is left")
    witness.wait_for_safe()
    first_plant.interrupt(signal.SIGKILL)
    run_node("key_source", key_source="bell", key_error_rate=0)
    run_node("arm_plant", **plant)
    witness.wait_for_commands()
    witness.check()
    assert [node.interrupt() for node in others] == [0, 0, 0]
    until(lambda: label_of(witness.efforts[-1]) == SAFE_LABEL, "the last command to be safe")


def test_a_paused_node_plays_back_no_stale_command(run_loop, witness, probe):
    run = run_loop(**STABLE)
    witness.wait_for_commands()
    for name in (CONTROLLER, ACTUATOR, SENSOR):
        node = run.node(name)
        node.suspend()
        paused_at = len(witness.states)
        until(lambda at=paused_at: len(witness.states) > at + 120, "the plant to go on")
        start, stamp = len(witness.efforts), witness.states[-40].header.stamp
        node.resume()
        witness.wait_for_commands()
        assert (
            min(int(label_of(e)) for e in witness.answers(start))
            > stamp.sec * 10**9 + stamp.nanosec
        )
    until(lambda: probe.figure(ACTUATOR, "stale") > 0, "stale frames to be counted")
    witness.check()


def test_a_node_that_is_killed_while_frozen_is_replaced_and_gets_frames(run_loop, witness):
    run = run_loop(**STABLE)
    for name in (ACTUATOR, CONTROLLER, ACTUATOR):
        witness.wait_for_commands()
        node, frozen_at = run.node(name), len(witness.states)
        node.suspend()
        until(lambda at=frozen_at: len(witness.states) > at + 300, "its queues to fill")
        node.kill()
    witness.wait_for_commands()
    witness.check()
    # Through shared memory the above fails only now and then, so see that none is used.
    sender, receiver = ({m.path for m in run.node(n).memory_maps()} for n in (CONTROLLER, ACTUATOR))
    assert not [path for path in sender & receiver if re.search("/fastrtps_(?!port)", path)]


def test_the_plant_settles_over_a_lossy_link_and_after_a_cut(through_bad_link, witness, probe):
    damped_by_the_loop = STABLE["plant"].replace("0.001", "1")
    link, _ = through_bad_link(**STABLE | {"plant": damped_by_the_loop})
    rng, seen = random.Random(0), []

    def lossy(frame):
        draw = rng.random()
        seen.append(draw)
        if draw < 0.1:
            return []
        delays = [0.0, 0.0] if draw < 0.2 else [0.015] if draw < 0.3 else [0.0]
        return [(delay, frame) for delay in delays]

    def at_rest():
        last = witness.states[-20:]
        return last and all(math.hypot(*s.position, *s.velocity, *s.effort) < 0.01 for s in last)

    link.treat = lossy
    until(at_rest, "the plant to settle")
    assert len(seen) > 200
    assert probe.wait_for_status(CONTROLLER, "repeated")
    link.treat, cut_at = lambda frame: [], len(witness.states)
    until(lambda: len(witness.states) > cut_at + 50, "a second with no link")
    witness.wait_for_safe()
    until(lambda: not at_rest(), "the safe command to push the plant")
    link.treat = lossy
    witness.wait_for_commands()
    until(at_rest, "the plant to settle again")
    witness.check()


def test_a_flood_of_bad_frames_is_counted_quietly_and_the_loop_goes_on(
    through_bad_link, witness, probe
):
    import psutil
    from rclpy.serialization import deserialize_message

    link, nodes = through_bad_link(**STABLE)
    witness.wait_for_commands()
    old = dict(link.latest)
    memory = [
        psutil.Process(nodes[name].process.pid).memory_info for name in (CONTROLLER, ACTUATOR)
    ]
    before, start = [read().rss for read in memory], len(witness.efforts)
    changes = [
        {"payload": [1, 2]},
        {"word_bits": 15},
        {"version": 2},
        {"key_id": [7] * 16},
        {"step": 2**60},
    ]
    for topic, kind in HOPS.items():
        junk = list(old.values())  # One is a replay, and one is reflected.
        for change in changes:
            junk.append(deserialize_message(old[topic], kind))
            for name, value in change.items():
                setattr(junk[-1], name, value)
        for _ in range(600):
            for frame in junk:
                link.publishers[topic].publish(frame)
            time.sleep(0.001)
    assert witness.answers(start)
    witness.wait_for_commands()
    for name, read, earlier in zip((CONTROLLER, ACTUATOR), memory, before, strict=True):
        for cause in ("malformed", "wrong_settings", "wrong_version", "bad_tag", "repeated"):
            until(lambda n=name, c=cause: probe.figure(n, c) > 100, f"{name} to count {cause}")
        assert read().rss < earlier + 5e6
        assert nodes[name].output.count("\n") < 40
    witness.check()


def test_frames_from_before_a_restart_are_not_accepted_after_it(run_loop, witness, probe):
    run = run_loop(**STABLE, cipher="plain")
    commands = probe.collect(messages.CommandCiphertext, "command_ciphertext", raw=True)
    until(lambda: commands and witness.frames, "frames")
    replays = {"state_ciphertext": witness.frames[0], "command_ciphertext": commands[0]}
    for node in [run.node(name) for name in (SENSOR, CONTROLLER, ACTUATOR)]:
        node.kill()
    probe.wait_for_status("arm_plant", "commands have stopped")
    witness.wait_for_commands()
    publishers = {topic: probe.publisher(kind, topic) for topic, kind in HOPS.items()}

    def counted():
        for topic, frame in replays.items():
            publishers[topic].publish(frame)
        return probe.figure(CONTROLLER, "replayed") and probe.figure(ACTUATOR, "other_session")

    until(counted, "the replays to be counted")
    stamps = [int(label_of(effort)) for effort in witness.answers()]
    assert stamps == sorted(set(stamps))


def test_simulated_time_that_never_starts_pauses_or_jumps_back(run_loop, witness, probe):
    run_loop(**STABLE, use_sim_time=True)
    probe.wait_for_status(ACTUATOR, "simulated time has not started")
    probe.wait_for_status("arm_plant", "simulated time has not started")
    assert not witness.frames
    clock = probe.publisher(Clock, "/clock", listeners=3)

    def play(start_ns):
        start, ticks = len(witness.efforts), iter(range(start_ns, 10**12, 5_000_000))

        def answered():
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(next(ticks), 10**9)
            clock.publish(message)
            return len(witness.answers(start)) > 15

        until(answered, "commands on simulated time")

    play(100 * 10**9)
    probe.wait_for_status(ACTUATOR, "simulated time is paused")
    witness.wait_for_safe()
    play(10**9)
    until(lambda: probe.figure("arm_plant", "time_jumped_back"), "the jump to be reported")
    witness.check()
