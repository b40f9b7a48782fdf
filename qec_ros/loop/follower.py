"""The follower's site: passes the leader's pose on as set points, while the two are engaged."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from qec_ros.arm.commands import CommandLabel
from qec_ros.arm.shaper import CommandShaper
from qec_ros.arm.standstill import OrderTimer
from qec_ros.arm.stream import LONGEST_INTERVAL
from qec_ros.arm.supervisor import Mode
from qec_ros.clock import nanoseconds
from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.control.robots import Leader, distance
from qec_ros.control.teleoperation import CONTACT_DISTANCES, stream_lag
from qec_ros.faults import Fault
from qec_ros.loop.account import NOT_FOLLOWED
from qec_ros.loop.messages import ActuatorMemory, FollowerState, LeaderPose, ModeChange, SetPoint
from qec_ros.loop.outlets import Outlet
from qec_ros.loop.role import Role, Shortfall

NOT_ENGAGED = "not engaged"
_HAND_SPEED = 50.0
"""In `engage_distance` a second, so by default 5 rad/s. A leader that is faster has jumped."""
_CATCHING_UP = 0.3
"""Seconds by which a follower may trail, beyond the lag of its stream, and count as following."""


def longest_gap_ns(period: float) -> int:
    """Return how far apart set points may be, and still be one motion."""
    return nanoseconds(max(LONGEST_INTERVAL, 3.5 * period))


class FollowerOutlet(Outlet):
    """Engages when the leader comes to the follower. An outage or a jump disengages it.

    Attributes:
        is_engaged: whether set points are sent.
    """

    has_plant = False

    def __init__(self, role: Role, shaper: CommandShaper, settings: ActuatorSettings) -> None:
        super().__init__(role, shaper)
        assert isinstance(settings.plant, Leader)
        self.is_engaged = False
        self._leader, self._settings = settings.plant, settings
        self._names = self._leader.follower_joints
        self._joints = self._leader.joints_named(self._names)
        self._longest_gap_ns = longest_gap_ns(settings.period)
        self._timer = OrderTimer(settings.resume_within)
        self._pose: list[float] = []
        """The leader's, mapped. Once engaged, a continuous joint is on the follower's turn."""
        self._pose_ns = self._stamp_ns = 0
        self._position = [math.nan] * len(self._names)
        self._seen_ns = [-math.inf] * len(self._names)
        self._follower_mode: str = Mode.RUNNING
        self._why_disengaged = ""
        trailing = stream_lag(settings.period) + _CATCHING_UP
        self._sent: deque[Sequence[float]] = deque(maxlen=math.ceil(trailing * settings.rate))
        self._shortfall: Shortfall | None = None
        self._followed: Sequence[int] = (0, 0)
        """The steps in which the follower has kept up, and all since it was first engaged."""
        role.on(FollowerState, self._on_follower_state)
        role.on(ModeChange, self._on_follower_mode)

    def send(self, label: CommandLabel, inputs: list[float]) -> None:
        """Send none in the place of the safe command, as the follower's own loop then holds it."""
        now_ns = self._role.now.steady_ns
        self._time_interruptions(now_ns, label.is_safe)
        if label.is_safe:
            return
        self._take_pose(inputs, label.answers_ns or 0, now_ns)
        if not (self.is_engaged or self._follower_problem or self._joints_apart()):
            self._engage()
        if self.is_engaged:
            self._role.send(SetPoint(self._names, self._pose, self._stamp_ns))
            self._sent.append(self._pose)
        self._role.send(LeaderPose(self._names, self._pose, self._stamp_ns))
        self._keep_score()

    def engage(self) -> tuple[bool, str]:
        """Send the follower to the leader, however far that is. Say what came of it."""
        if not self._has_leader:
            return False, "no frames come from the leader"
        if problem := self._follower_problem:
            return False, problem
        apart = self._distances_in_words()
        self._engage()
        return True, "engaged" + (apart and f"; {apart}, and the follower goes there")

    def suggest_offsets(self) -> tuple[bool, str]:
        """Return the line with which the two arms would agree as they now stand."""
        if not self._has_leader or self._unseen:
            return False, self._follower_problem or "no frames come from the leader"
        rows = zip(self._joints, self._leader.offsets, self._position, self._pose, strict=True)
        offsets = (offset + distance(joint, q, pose) for joint, offset, q, pose in rows)
        return True, f"offsets: [{', '.join(f'{round(offset, 4) + 0:g}' for offset in offsets)}]"

    @property
    def problem(self) -> str:
        """Why the follower is not engaged, by its joints' names. Only the log has the distances."""
        if self.is_engaged or not self._has_leader:
            return ""
        apart = ", ".join(self._names[at] for at in self._joints_apart())
        why = (
            self._follower_problem or f"bring the leader to the follower at {apart}, or call engage"
        )
        return f"{NOT_ENGAGED}{self._why_disengaged}; {why}"

    def add_to(self, memory: ActuatorMemory) -> ActuatorMemory:
        """Add for how many steps the follower has kept up."""
        return memory._replace(followed=self._followed)

    def go_on_from(self, earlier: ActuatorMemory) -> None:
        """Go on counting those steps."""
        self._followed = earlier.followed

    def figures(self) -> dict[str, object]:
        """Return whether it is engaged, and for what share of the steps it has followed."""
        if (problem := self.problem) and not self._role.run_is_over:
            self._role.faults.count(
                Fault.NOT_ENGAGED, problem.removeprefix(NOT_ENGAGED).strip("; ")
            )
            self._role.faults.readings[Fault.NOT_ENGAGED] = (
                f"Now {self._distances_in_words() or 'they are near'}"
            )
        figures: dict[str, object] = {"engaged": self.is_engaged}
        followed, steps = self._followed
        if self._pose or steps:
            figures["followed_share"] = round(followed / max(steps, 1), 4)
        if self._follower_mode == Mode.FAULTED:
            figures |= {"mode": Mode.FAULTED.value, "cause": self._follower_problem}
        return figures

    def shortfall(self) -> Shortfall | None:
        """Say how far the follower was from the leader at the last step, if it was."""
        return self._shortfall

    @property
    def _has_leader(self) -> bool:
        age_ns = self._role.now.steady_ns - self._pose_ns
        return bool(self._pose) and age_ns <= 1e9 * self._settings.resume_within

    @property
    def _unseen(self) -> list[str]:
        oldest_ns = self._role.now.steady_ns - 2 * self._longest_gap_ns
        return [name for name, ns in zip(self._names, self._seen_ns, strict=True) if ns < oldest_ns]

    @property
    def _follower_problem(self) -> str:
        """What keeps the follower from taking set points; empty if nothing."""
        if unseen := self._unseen:
            return f"no position of the follower's {unseen[0]} comes; check follower_states_topic"
        if self._follower_mode == Mode.FAULTED:
            return "the follower is faulted; call its reset"
        if self._follower_mode != Mode.RUNNING:
            return f"the follower's own loop is {self._follower_mode[:20]}"
        return ""

    def _on_follower_state(self, state: FollowerState) -> None:
        positions = dict(zip(state.sample.name, state.sample.position, strict=False))
        for at, name in enumerate(self._names):
            if math.isfinite(position := positions.get(name, math.nan)):
                self._position[at], self._seen_ns[at] = position, self._role.now.steady_ns

    def _on_follower_mode(self, change: ModeChange) -> None:
        self._follower_mode = change.mode

    def _time_interruptions(self, now_ns: int, is_safe: bool) -> None:
        """They add up as an order's waits do, or the relay could pass one frame now and then."""
        if not self.is_engaged:
            return
        if now_ns - self._pose_ns > self._longest_gap_ns or self._follower_problem:
            self._timer.wait(now_ns)
        elif not is_safe:
            self._timer.progress(now_ns)
        if self._timer.is_up:
            self._disengage("an outage")

    def _take_pose(self, inputs: Sequence[float], stamp_ns: int, now_ns: int) -> None:
        pose = [u + offset for u, offset in zip(inputs, self._leader.offsets, strict=True)]
        if self.is_engaged:
            steps = list(map(distance, self._joints, pose, self._pose))
            seconds = min(max((stamp_ns - self._stamp_ns) / 1e9, 0), self._settings.resume_within)
            pairs = zip(steps, self._leader.engage_distance, strict=True)
            if any(abs(step) > near * (1 + _HAND_SPEED * seconds) for step, near in pairs):
                self._disengage("a jump of the leader")
            else:
                pose = self._on_the_turn_of(self._pose, pose)
        self._pose, self._stamp_ns, self._pose_ns = pose, stamp_ns, now_ns

    def _on_the_turn_of(self, other: Sequence[float], pose: Sequence[float]) -> list[float]:
        rows = zip(self._joints, other, pose, strict=True)
        return [near + distance(joint, q, near) if joint.wraps else q for joint, near, q in rows]

    def _engage(self) -> None:
        self.is_engaged, self._why_disengaged = True, ""
        self._pose = self._on_the_turn_of(self._position, self._pose)
        self._timer.restart(self._role.now.steady_ns)
        self._timer.progress(self._role.now.steady_ns)
        self._sent.clear()

    def _disengage(self, cause: str) -> None:
        self.is_engaged, self._why_disengaged = False, f" since {cause}"

    def _joints_apart(self) -> dict[int, float]:
        """Return the leader's distance from the follower, at each joint where it is too far."""
        gaps = map(distance, self._joints, self._pose, self._position)
        pairs = enumerate(zip(gaps, self._leader.engage_distance, strict=False))
        return {at: gap for at, (gap, near) in pairs if abs(gap) > near}

    def _distances_in_words(self) -> str:
        gaps = [f"{gap:+.2f} at {self._names[at]}" for at, gap in self._joints_apart().items()]
        return f"the leader is off by {', '.join(gaps)}" if gaps else ""

    def _keep_score(self) -> None:
        if self._role.run_is_over:
            return
        is_following = self.is_engaged and not self._lags_behind()
        followed, steps = self._followed
        self._followed = followed + is_following, steps + bool(steps or self.is_engaged)
        self._shortfall = None
        if not is_following:
            self._shortfall = Shortfall(NOT_FOLLOWED, self._distances_in_words() or self.problem)

    def _lags_behind(self) -> bool:
        """Tell whether a joint is far from all its recent set points, unless it may be gripping."""
        jaws = {len(self._names) - 1} if len(self._names) > 1 else set()
        for at in self._joints_apart().keys() - jaws:
            joint, near = self._joints[at], self._leader.engage_distance[at]
            near *= CONTACT_DISTANCES if self._leader.force_feedback else 1
            gaps = [distance(joint, pose[at], self._position[at]) for pose in self._sent]
            if min(gaps) > near or max(gaps) < -near:
                return True
        return False
