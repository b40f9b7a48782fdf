"""Random episodes of an arm on the offline runner, and the rules that must hold in each.

`python test/soak.py 100 5000` runs 100 from seed 5000 on, names each that breaks a rule, and gives
the figures.
"""

import itertools
import math
import sys
from collections import Counter, deque
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
from arm_rig import Publisher, Rig, Servo
from soak_draws import BLINDING, INTERRUPTIONS, NODES, OVERRIDING, Draw

from qec_ros.arm.goal import Code, Goal, Tolerances
from qec_ros.config.table import ACTUATOR, SENSOR
from qec_ros.control.robots import distance
from qec_ros.control.trajectory import waypoints
from qec_ros.loop.frames import parse_frame
from qec_ros.loop.messages import (
    CancelGoal,
    DriverCommand,
    GuardCommand,
    SetPoint,
    StartGoal,
    StateFrame,
    Trajectory,
)
from qec_ros.loop.role import Ended

RECOVERY = 0.5
"""Seconds after a blind spell in which the speed that the arm gained in it is not judged."""
LARGEST_JUMP = 1 / 8
"""Of a joint's limit: 5 N m for the desk arm's shoulder."""
PATIENCE = 5.0
TOO_FAST, JUMPED = "a joint passed its speed limit", "the command jumped at a change of mode"
UNASKED, FAR = "the arm moved with no live order", "the command left its joint"
NOTICED_JOG = 3
"""In a joint's scale. A jog that is smaller may be taken for a load, and leave the order alive."""


class Result(NamedTuple):
    """Speeds and jumps are shares of the joint's limit, and drifts and gaps of its scale."""

    broken: list[str]
    speed: float
    seconds_too_fast: float
    blind_speed: float
    jump: float
    drift: float
    gap: float
    seconds: float
    counts: Counter


class Episode:
    def __init__(self, seed):
        self.draw = draw = Draw(seed)
        self.rig = rig = Rig(**draw.settings, starts=not draw.has_interruptions)
        self.rival = Publisher(draw.is_numbered, first=900)
        rig.publish, rig.driver, rig.link = Publisher(draw.is_numbered, 3), self.driver, self.link
        self.start, self.faults, self.last_state = rig.network.elapsed, set(), None
        self.broken, self.slots, self.keys, self.goals = [], [], [], []
        self.speed = self.seconds_too_fast = self.blind_speed = self.jump = 0.0
        self.blind_until = self.ordered_at = -math.inf
        self.drift = self.gap = 0.0
        self.rounds, self.recent_speeds = itertools.count(), deque(maxlen=round(0.1 / rig.step))
        self.second = Publisher(draw.is_numbered, first=50_000)
        self.scales = np.array([joint.scale for joint in rig.arm.joints])
        self.left_at = None
        """Where the arm was left when its last order died; None while one is live."""
        self.speed_limits = np.array([joint.speed for joint in rig.arm.urdf.joints])
        self.watch_keys()
        self.watch_commands()

    @property
    def time(self):
        return self.rig.network.elapsed - self.start

    def run(self):
        draw, rig = self.draw, self.rig
        rig.await_first_frame()
        self.start = rig.network.elapsed
        if not rig.sensor.encryptor.steps or rig.sensor.source.sampler.too_slow:
            self.require(self.refuses_a_slow_driver(), "the loop did not start")
            return Result(self.broken, *[0] * 7, Counter(refused_a_slow_driver=1))
        for kind, move, pause in draw.orders:
            self.carry_out(kind, move, pause)
        self.wait(max((end for *_, end in draw.spells), default=0) - self.time)
        self.begin_step()  # Which ends the last fault.
        self.wait(PATIENCE, until=lambda: not rig.is_safe or rig.actuator.outlet.fault)
        is_back = not rig.is_safe or rig.actuator.outlet.fault
        self.require(is_back or self.refuses_a_slow_driver(), "the loop did not come back")
        self.wait(1 if self.left_at is not None else 0)
        self.judge_the_account()
        keys = [key for _, _, key in filter(None, self.keys)]
        is_once = len(set(self.slots)) == len(self.slots) == len(set(keys)) == len(keys) > 0
        self.require(is_once, "a key was used twice")
        self.require(self.speed <= 1, TOO_FAST)
        self.require(self.jump <= LARGEST_JUMP, JUMPED)
        self.require(self.drift <= 1, UNASKED)
        self.require(self.gap <= 1, FAR)
        counts = Counter(ordinary=draw.is_ordinary, orders=len(draw.orders), keys=len(keys))
        counts.update(
            succeeded=self.succeeded,
            faults=len(draw.spells),
            faulted=bool(rig.actuator.outlet.fault),
        )
        counts.update(stopped_at_a_limit=bool(rig.events()["braked"]))
        figures = self.speed, self.seconds_too_fast, self.blind_speed, self.jump
        counts.update(dropped_orders=rig.events()["order_dropped"], left=self.left_at is not None)
        return Result(self.broken, *figures, self.drift, self.gap, self.time, counts)

    def refuses_a_slow_driver(self):
        is_slow = not self.draw.is_ordinary or self.draw.slow_source > 1
        problem = self.rig.sensor.source.sampler.too_slow
        return is_slow and "so it does not run" in problem and problem in self.rig.warnings

    def judge_the_account(self):
        """If the run ended now, its result would have to agree with where the arm really is."""
        rig, account = self.rig, self.rig.account(Ended.FINISHED)
        self.succeeded = account.result == "succeeded"
        self.require(self.succeeded or not self.draw.is_ordinary, "a good run was said to fail")
        if self.succeeded and self.target and rig.reference.has_arrived:
            off = np.abs(list(map(distance, rig.arm.joints, rig.physics.state()[0], self.target)))
            self.require(np.all(off <= 2 * self.scales), "a failed run was said to succeed")

    def require(self, holds, otherwise):
        if not holds:
            self.broken.append(otherwise)

    # Orders.

    def carry_out(self, kind, move, pause):
        """An ordinary episode waits for each order to finish. The others go on after `pause`."""
        rig, arm, goal = self.rig, self.rig.arm, None
        target = [
            j.nearest(q + d) for j, q, d in zip(arm.joints, arm.design_pose, move, strict=True)
        ]
        travel = np.abs(list(map(distance, arm.joints, target, rig.physics.state()[0])))
        seconds = max(0.6, 1.5 * max(travel / arm.set_point_speed))
        points = waypoints(arm.joints, arm.names, [(seconds, target, ())])
        self.ordered_at, self.left_at = self.time, None
        is_heard = kind not in ("servo", "cancelled goal") and SENSOR in rig.network
        self.target = target if is_heard else None
        if kind == "servo":
            self.jog_with_servo(np.subtract(target, rig.physics.state()[0]), seconds)
            return
        if kind == "set point":
            rig.network.post(SetPoint(arm.names, target))
        elif kind == "trajectory":
            rig.network.post(Trajectory(points))
        else:
            goal = Goal(arm, rig.errors, points, Tolerances.read(arm.joints))
            self.goals.append((goal, target))
            rig.network.post(StartGoal(goal))
        if not self.draw.is_ordinary:
            self.wait(pause)
            if kind == "cancelled goal":
                rig.network.post(CancelGoal(goal))
            return
        self.wait(seconds + PATIENCE, until=lambda: goal.ending if goal else self.is_at(target))
        has_succeeded = goal is None or (goal.ending and goal.ending.code is Code.SUCCESSFUL)
        self.require(has_succeeded and self.is_at(target), f"a {kind} was not finished")

    def jog_with_servo(self, move, seconds):
        """Jog at one speed, and then let go."""
        if self.draw.is_ordinary:  # Or its first part would rightly be given up.
            self.wait(PATIENCE, until=lambda: self.rig.errors.driven)
        rig, servo, refusals = self.rig, Servo(self.rig), self.rig.events()["reference_refused"]
        target, begun = rig.physics.state()[0] + move, self.time
        for window in range(windows := round(100 * seconds) + 15):
            self.wait(begun + window / 100 - self.time - 1e-6)
            servo.send(move / seconds * (window < windows - 15))
            self.ordered_at = self.time
        self.wait(1)
        if self.draw.is_ordinary:
            self.wait(PATIENCE, until=lambda: self.is_at(target))
            is_followed = rig.events()["reference_refused"] == refusals and self.is_at(target)
            self.require(is_followed, "servo was not followed")

    def is_at(self, target):
        """Within the default goal tolerance, and what the driver's encoder and delay hide."""
        arm, (positions, velocities, _) = self.rig.arm, self.rig.physics.state()
        steps = arm.habits.encoder_step or [0] * len(target)
        age = arm.habits.delay + self.rig.settings.period
        return all(
            abs(distance(joint, q, wanted)) <= joint.scale / 2 + step + abs(v) * age
            for joint, q, v, wanted, step in zip(
                arm.joints, positions, velocities, target, steps, strict=True
            )
        )

    def judge_goals(self):
        for goal, target in self.goals:
            if goal.ending and goal.ending.code is Code.SUCCESSFUL and not goal.ending.cancelled:
                self.require(self.is_at(target), "a goal succeeded, and the arm is not there")
        self.goals = [(goal, target) for goal, target in self.goals if not goal.ending]

    # Time, and the faults that come with it.

    def wait(self, seconds, until=lambda: False):
        ends, rig = self.time + seconds, self.rig
        while self.time < ends and not until():
            self.begin_step()
            rig.advance(rig.step, blocked="brakes" in self.faults)
            speed = float(np.max(np.abs(rig.physics.state()[1]) / self.speed_limits))
            self.judge_motion()
            if self.time < self.blind_until:
                self.blind_speed = max(self.blind_speed, speed)
            elif not self.faults & {"hand", "pendant"}:
                self.speed = max(self.speed, speed)
                self.seconds_too_fast += rig.step * (speed > 1)
            self.judge_goals()

    def judge_motion(self):
        """No motion without a live order, and a position command stays near its joint."""
        rig, arm = self.rig, self.rig.arm
        positions, velocities, _ = rig.physics.state()
        is_blind = self.time < self.blind_until
        if self.left_at is not None and (is_blind or rig.own_motion):
            self.left_at = positions
        elif self.left_at is not None:
            moves = np.abs(list(map(distance, arm.joints, positions, self.left_at)))
            self.drift = max(self.drift, float(np.max(moves / self.scales)))
        # A spring's sag stores no motion, and nor does what a moving joint trails by.
        if arm.interface == "position" and not (is_blind or arm.habits.stiffness):
            self.recent_speeds.append(np.abs(velocities))
            late = arm.driver_lag + arm.habits.delay + 3 * max(rig.shaper.feed.interval, 0.01)
            trailing = np.max(self.recent_speeds, axis=0) * late
            gaps = np.abs(list(map(distance, arm.joints, rig.plant.command, positions)))
            if rig.plant.command and ACTUATOR in rig.network:
                self.gap = max(self.gap, float(np.max((gaps - trailing) / self.scales)))

    def override(self, kind):
        """Have the driver drop commands. A hand or a pendant leads towards the range's middle."""
        rig, (at, size, seconds) = self.rig, self.draw.jog
        joint, position = rig.arm.joints[at], rig.physics.state()[0][at]
        middle = 0 if joint.wraps else (joint.lower + joint.upper) / 2
        move = math.copysign(size * joint.scale, middle - position)
        if kind == "emergency stop":
            rig.brake(0.3)
        else:
            move = joint.nearest(position + move) - position
            rig.move_by_hand(at, move, max(seconds, 2.5 * abs(move) / joint.speed), kind == "hand")

    def end_interruption(self, kind, begin, end):
        """An order dies if it was given before a jog, or has waited through too long a stop."""
        self.rig.own_motion = None
        waited = end - max(begin, self.ordered_at) - (kind == "emergency stop")
        is_jogged = kind in ("hand", "pendant") and self.draw.jog[1] > NOTICED_JOG
        has_expired = waited > self.rig.settings.resume_within + 0.3
        is_dead = has_expired or self.ordered_at < begin if is_jogged else has_expired
        if is_dead and (is_jogged or kind not in ("hand", "pendant")):
            self.left_at = self.rig.physics.state()[0]

    def begin_step(self):
        rig, time = self.rig, self.time
        faults = {kind for kind, begin, end in self.draw.spells if begin <= time < end}
        for node in NODES:
            if node in faults - self.faults:
                rig.kill(node)
            elif node in self.faults - faults:
                rig.start(node)
                if node == SENSOR:
                    self.watch_keys()
        for kind, begin, end in self.draw.spells:
            if kind in OVERRIDING and kind in faults - self.faults:
                self.override(kind)
            elif kind in INTERRUPTIONS and kind in self.faults - faults:
                self.end_interruption(kind, begin, end)
        rig.keys.is_dry, rig.keys.loses_blocks = "no key" in faults, "lost keys" in faults
        if faults & BLINDING:
            self.blind_until = time + RECOVERY
        self.faults = faults

    def driver(self, now_ns, sample):
        faults, stamp_ns, zeros = self.faults, now_ns, [0.0] * len(sample.name)
        if "zeros" in faults or "nan" in faults:
            sample = sample._replace(position=[math.nan] * len(zeros) if "nan" in faults else zeros)
        if "zero velocities" in faults and sample.velocity:
            sample = sample._replace(velocity=zeros)
        if "no stamps" in faults or "random stamps" in faults:
            stamp_ns = 0 if "no stamps" in faults else self.draw.rng.randrange(10**18)
        if "stuck" not in faults or self.last_state is None:
            self.last_state = sample, stamp_ns
        messages = [] if "silent" in faults else self.split(now_ns, *self.last_state)
        if "rival" in faults and round(self.time / self.rig.step) % round(0.1 / self.rig.step) == 0:
            messages.append(self.rival(now_ns, sample._replace(position=zeros, velocity=zeros)))
        return messages

    def split(self, now_ns, sample, stamp_ns):
        if self.draw.slow_source == 1:
            return [self.rig.publish(now_ns, sample, stamp_ns)]
        most, last = (
            sample._make([sample.frame_id, *(field[part] for field in sample[1:])])
            for part in (slice(-1), slice(-1, None))
        )
        messages = [self.rig.publish(now_ns, most, stamp_ns)]
        is_due = next(self.rounds) % self.draw.slow_source == 0
        return messages + ([self.second(now_ns, last, stamp_ns)] if is_due else [])

    def link(self, frame):
        if isinstance(frame, StateFrame):
            header = parse_frame(frame.data)
            self.slots.append((header.key_id, header.key_slot))
        if "stall" in self.faults:
            return max(end for kind, _, end in self.draw.spells if kind == "stall") - self.time
        return None if self.faults & {"outage", "long outage"} else 0.0

    # What is watched.

    def watch_keys(self):
        keys = self.rig.sensor.encryptor.keys
        take = keys.take
        keys.take = lambda: self.keys.append(slot := take()) or slot

    def watch_commands(self):
        """Judge each command that reaches the driver in another mode than the one before it."""
        rig, arm, last = self.rig, self.rig.arm, []
        limits = np.array(rig.settings.input_limit)
        if arm.interface == "position":  # A step within the following error is the drive's to take.
            limits = np.array(arm.max_following_error) / LARGEST_JUMP

        def note(command):
            modes = [role.shaper.mode for role in (rig.actuator, rig.guard) if role]
            modes.append(ACTUATOR in rig.network)
            if last and modes != last[0] and self.time >= self.blind_until:
                steps = np.subtract(command.values, last[1])
                if arm.interface == "position":
                    steps = list(map(distance, arm.joints, command.values, last[1]))
                self.jump = max(self.jump, float(np.max(np.abs(steps) / limits)))
            last[:] = modes, command.values

        rig.plant.on(DriverCommand, note)
        rig.plant.on(GuardCommand, note)


def run_episode(seed):
    try:
        return Episode(seed).run()
    except Exception as error:  # One episode's crash must not hide the others'.
        return Result([repr(error)], *[0] * 7, Counter())


def main(episodes, first=0):
    results = []
    with Pool() as pool:
        for seed, result in enumerate(
            pool.imap(run_episode, range(first, first + episodes)), first
        ):
            results.append(result)
            if result.broken:
                print(f"seed {seed}: {'; '.join(result.broken)}", flush=True)
    print(f"{sum(bool(result.broken) for result in results)} of {episodes} episodes broke a rule")
    print(dict(sum((result.counts for result in results), Counter())))
    for name in ("speed", "seconds_too_fast", "blind_speed", "jump", "drift", "gap", "seconds"):
        median, high, worst = np.percentile([getattr(r, name) for r in results], [50, 99, 100])
        print(f"{name}: median {median:.3g}, 99% {high:.3g}, worst {worst:.3g}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
