"""The two ends of force feedback: the follower's shortfall, and the leader's efforts.

`qec_ros.control.teleoperation` has the design.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from qec_ros.arm.commands import SAFE, CommandLabel
from qec_ros.arm.joint_sample import JointSample, StateFields, UnusableSample
from qec_ros.arm.shaper import CommandShaper
from qec_ros.clock import nanoseconds
from qec_ros.config.robot_settings import ActuatorSettings, SensorSettings
from qec_ros.control.linear import Array
from qec_ros.control.robots import distance
from qec_ros.control.teleoperation import FeedbackPlant, feedback_delays
from qec_ros.faults import Fault
from qec_ros.loop.driver import joint_feed, stamp_and_origin
from qec_ros.loop.follower import longest_gap_ns
from qec_ros.loop.messages import Clutch, DriverCommand, JointState, SetPoint
from qec_ros.loop.outlets import Outlet
from qec_ros.loop.role import Role

_FADE_IN = 0.5
_DAMPER_RELEASE = 0.3
"""Seconds over which the damper lets go after a contact. It then also brakes the rebound."""
_MOST_SET_POINTS = 10_000


class _FadeIn:
    """Keeps an effort from coming back as a step."""

    def __init__(self) -> None:
        self._since_ns = math.inf

    def share(self, is_on: bool, now_ns: int) -> float:
        self._since_ns = min(self._since_ns, now_ns) if is_on else math.inf
        return min(max(now_ns - self._since_ns, 0) / 1e9 / _FADE_IN, 1.0)


class FollowerShortfall(StateFields):
    """Reads how far the follower is from where it should be by now, less the dead band.

    That is zero while no set points come, and while `engage` sends it to a leader that is far off.
    """

    def __init__(self, role: Role, settings: SensorSettings, plant: FeedbackPlant) -> None:
        self._followers = plant.leader.follower_joints
        super().__init__([f"{name}/position" for name in self._followers])
        self._role, self._settings, self._plant = role, settings, plant
        self._joints = plant.leader.joints_named(self._followers)
        delays = feedback_delays(plant.feedback, settings.period, settings.longest_way)
        self._lag_ns = nanoseconds(delays.follower)
        self._set_points: deque[tuple[int, Array]] = deque(maxlen=_MOST_SET_POINTS)
        """Each with the time of its arrival."""
        self._has_met = False
        self._fade = _FadeIn()
        role.on(SetPoint, self._on_set_point)

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the vector, within its bounds, or raise `UnusableSample`."""
        position, now_ns = super().read(sample, time_ns), self._role.now.steady_ns
        shortfall = np.zeros(len(position))
        silence_ns = now_ns - self._set_points[-1][0] if self._set_points else math.inf
        is_led = silence_ns <= longest_gap_ns(self._settings.period)
        if is_led:
            due = self._set_point_at(now_ns - self._lag_ns)
            shortfall[:] = list(map(distance, self._joints, due, position))
            self._has_met |= bool(np.all(np.abs(shortfall) <= self._plant.leader.engage_distance))
        elif silence_ns > 1e9 * self._settings.resume_within:
            self._set_points.clear()
            self._has_met = False
        beyond = np.maximum(np.abs(shortfall) - self._plant.feedback.dead_band, 0)
        sizes = np.minimum(beyond, self._settings.state_bounds)
        return list(np.sign(shortfall) * sizes * self._fade.share(is_led and self._has_met, now_ns))

    def _on_set_point(self, order: SetPoint) -> None:
        if tuple(order.names) == self._followers and len(order.positions) == len(self._followers):
            self._set_points.append((self._role.now.steady_ns, np.array(order.positions)))

    def _set_point_at(self, time_ns: int) -> Array:
        points = self._set_points
        while len(points) > 1 and points[1][0] <= time_ns:
            points.popleft()
        (first_ns, first), (next_ns, following) = points[0], points[min(1, len(points) - 1)]
        share = min(max((time_ns - first_ns) / max(next_ns - first_ns, 1), 0), 1)
        return first + share * (following - first)


class LeaderOutlet(Outlet):
    """Sends the leader G e and the damper's effort, for each answer and each of its joint states.

    The efforts are zero under the safe command, with the clutch pressed, and while the leader's
    joint states are missing or slow, as the spring is not stable without its damper.
    """

    def __init__(self, role: Role, shaper: CommandShaper, settings: ActuatorSettings) -> None:
        super().__init__(role, shaper)
        assert isinstance(settings.plant, FeedbackPlant)
        self._plant = plant = settings.plant
        delays = feedback_delays(plant.feedback, settings.period, settings.longest_way)
        self._damper = delays.contact * np.array(plant.spring)
        self._feed = joint_feed(role, plant.leader.joints, settings)
        joints = plant.leader.joints_named(plant.leader.joints)
        self._feed.expected = replace(self._feed.expected, joints=joints, estimate_velocity=True)
        self._label, self._spring = SAFE, np.zeros(len(joints))
        self._weights, self._weighed_ns = np.zeros(len(joints)), role.now.steady_ns
        self._is_clutched = False
        self._fade = _FadeIn()
        role.on(JointState, self._on_joint_state)
        role.on(Clutch, self._on_clutch)

    @property
    def problem(self) -> str:
        """What is wrong with the leader's joint states; empty if nothing."""
        if absent := self._feed.absent:
            return f"no effort is sent, as joint_states has no position of {absent[0]}"
        if self._feed.is_slow:
            return f"no effort is sent, as joint_states comes only {self._feed.rates}; lower rate"
        return ""

    def send(self, label: CommandLabel, inputs: list[float]) -> None:
        """Take G e, and send the efforts."""
        self._label = label
        self._spring = np.where(np.abs(inputs) > self._plant.noise, inputs, 0.0)
        self._send_efforts()

    def _on_clutch(self, clutch: Clutch) -> None:
        self._is_clutched = clutch.is_pressed

    def _on_joint_state(self, state: JointState) -> None:
        try:
            whole = self._feed.on_joint_state(state.sample, *stamp_and_origin(self._role, state))
        except UnusableSample as error:
            self._role.faults.count(Fault.UNUSABLE_JOINT_STATE, str(error))
        else:
            if whole and not self._label.is_safe:
                self._send_efforts()

    def _send_efforts(self) -> None:
        now_ns = self._role.now.steady_ns
        released = self._weights - (now_ns - self._weighed_ns) / 1e9 / _DAMPER_RELEASE
        contact = np.abs(self._spring) / np.maximum(self._plant.onset, 1e-12)
        self._weights, self._weighed_ns = np.clip(np.maximum(contact, released), 0, 1), now_ns
        roots = np.sqrt(self._weights)  # On both sides, so that the damper only ever takes energy.
        efforts = self._spring - roots * (self._damper @ (roots * self._feed.velocity))
        share = self._fade.share(
            not (self._label.is_safe or self._is_clutched or self.problem), now_ns
        )
        self._role.send(DriverCommand(self._label, self.shaper.limited(list(share * efforts))))
