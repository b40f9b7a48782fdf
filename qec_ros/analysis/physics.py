"""An arm's whole loop offline, in MuJoCo: what `qec run` would do, on a virtual clock."""

from __future__ import annotations

import contextlib
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qec_ros.analysis.key_supply import abort_reason
from qec_ros.analysis.simulation import Progress, open_trace, steps_of
from qec_ros.arm.joint_sample import WAITING
from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.config import values
from qec_ros.config.leader_section import simulated_follower
from qec_ros.config.resolve import Loop, read_loop
from qec_ros.control.linear import Array
from qec_ros.control.robots import Leader
from qec_ros.errors import InputError, KeyAbort, RunError, named
from qec_ros.loop.account import Account
from qec_ros.loop.messages import JointState
from qec_ros.loop.role import Role
from qec_ros.loop.scorecard import Outcome
from qec_ros.loop.sources import ArmSource
from qec_ros.loop.trace import joint_columns
from qec_ros.sim.bodies import MujocoJoints
from qec_ros.sim.runner import Runner
from qec_ros.sim.teleoperation import Teleoperation

_STEPS_AT_ONCE = 50
_LONGEST_LAG = 3.0


@dataclass(frozen=True, eq=False)
class PhysicsRun:
    """One run of an arm or a follower. Each array has a row for each step, in SI units.

    Attributes:
        joints: the names of the columns.
        time: of shape (steps,).
        positions, velocities: the simulated arm's, of shape (steps, joints).
        reference: where each joint was ordered to be, of shape (steps, joints). For a follower
            that is the leader's pose, mapped.
        commands: what the driver was sent, of shape (steps, driven joints). They are efforts,
            velocities or positions, as the plant's `interface` says.
        is_safe: whether that was the safe command, of shape (steps,).
        outcome, account: the figures that `qec run` ends with, and its result.
        events: how often the roles counted each fault.
        warnings: what the nodes would have logged.
        leader_positions, leader_efforts: a leader's, of shape (steps, its joints); else None.
    """

    joints: tuple[str, ...]
    time: Array
    positions: Array
    velocities: Array
    reference: Array
    commands: Array
    is_safe: NDArray[np.bool_]
    outcome: Outcome
    account: Account
    events: dict[str, int]
    warnings: list[str]
    leader_positions: Array | None = None
    leader_efforts: Array | None = None

    @property
    def failure(self) -> str | None:
        """Why `qec run` would have ended with status 1; None if it worked."""
        return self.account.failure or None


def simulate_physics(loop: Loop, *, progress: Progress | None = None) -> PhysicsRun:
    """Run an arm in MuJoCo, with its trajectory, its `simulated` section and the stated link.

    The sensor, the controller, the actuator and any guard are the code that the nodes run. No ROS
    is needed, and with a `seed` every run is the same. The `trace` is written if it is set.

    Args:
        loop: from `load_loop`, stable or not, with an external plant that has a URDF. Or with a
            leader whose `simulated` has a trajectory and a follower. A `duration` of 0 means 10 s.
        progress: is told how many more steps are done.

    Returns:
        The motion, and how the run went. A run that fails is returned as far as it came.

    Raises:
        InputError: if the plant is no such arm, the gain is not known, or MuJoCo is missing.
        KeyAbort: if the key source releases no key.
    """
    if loop.gain is None:
        raise InputError("gain: is not known on this side; simulate the whole loop")
    arm = loop.plant.arm
    if loop.plant.leader:
        return _teleoperate(loop, loop.plant.leader, progress)
    if arm is None or arm.simulated is None:
        raise InputError(
            "plant: physics needs an external plant with a urdf, such as config/desk_arm.yaml"
        )
    loop, failure = _as_rehearsed(loop, steps_of(loop.settings, 4 * len(arm.joints))), None
    with contextlib.ExitStack() as files:
        sizes = loop.plant.states, loop.plant.inputs
        runner = Runner(loop, open_trace(loop.settings, files, *sizes, names=joint_columns(arm)))
        runner.network.add("observer", observer := _Observer(runner))
        try:
            while not runner.network.is_over:
                done = len(observer.rows)
                runner.run(_STEPS_AT_ONCE * loop.settings.period)
                if progress:
                    progress(len(observer.rows) - done)
        except KeyAbort:
            raise
        except RunError as error:
            failure = error
    outcome, account = replace(runner.outcome(), latencies=[]), runner.account(error=failure)
    n, m = len(arm.joints), len(arm.driven)
    table = np.array(observer.rows[:-1]).reshape(-1, 3 * n + m + 2)
    columns = np.hsplit(table, np.cumsum([1, n, n, n, m]))
    time_ns, positions, velocities, reference, commands, is_safe = columns
    return PhysicsRun(
        arm.names,
        time_ns[:, 0] / 1e9,
        positions,
        velocities,
        reference,
        commands,
        is_safe[:, 0] > 0,
        outcome,
        account,
        dict(runner.events()),
        [f"{line.role}: {line.text}" for line in runner.network.log],
    )


def _teleoperate(loop: Loop, leader: Leader, progress: Progress | None) -> PhysicsRun:
    if not (leader.simulated and leader.simulated_follower):
        raise InputError(
            "plant: simulated: needs the leader's trajectory and a follower, as in "
            "config/teleoperation.yaml"
        )
    loop = _as_rehearsed(loop, steps_of(loop.settings, 6 * len(leader.follower_joints)))
    with named("plant: simulated: follower"):
        own = read_loop(simulated_follower(leader) | {"seed": loop.settings.seed})
        follower, arm = Runner(own), own.plant.arm
        if arm is None or not set(leader.follower_joints) <= set(arm.names):
            raise InputError("must be an external plant that has all of follower_joints")
    pair, rows, failure = Teleoperation(Runner(loop, sites=True), follower), [], None
    body, source, network = follower.body, follower.sensor.source, pair.forward.network
    assert isinstance(body, MujocoJoints)
    assert isinstance(source, ArmSource)
    try:
        while not network.is_over:
            pair.run(loop.settings.period)
            if pair.forward.sensor.encryptor.steps:
                truth, command = body.true_state(), source.run.command
                held = pair.leader.positions(network.steady_ns), pair.leader.efforts
                rows.append(
                    (truth.position, truth.velocity, command.inputs, command.is_safe, *held)
                )
                if progress:
                    progress(1)
    except RunError as error:
        if isinstance(error, KeyAbort) or not rows:
            raise
        failure = error
    positions, velocities, commands, is_safe, poses, efforts = map(
        np.array, zip(*rows, strict=True)
    )
    reference, led = positions.copy(), list(map(arm.names.index, leader.follower_joints))
    reference[:, led] = poses @ np.transpose(loop.settings.gain or ()) + leader.offsets
    return PhysicsRun(
        arm.names,
        np.arange(len(rows), dtype=float) * loop.settings.period,
        positions,
        velocities,
        reference,
        commands,
        is_safe,
        replace(follower.outcome(), latencies=[]),
        pair.account(failure),
        dict(sum((runner.events() for runner in pair.runners), Counter[str]())),
        [f"{line.role}: {line.text}" for runner in pair.runners for line in runner.network.log],
        poses,
        efforts,
    )


def lag_and_error(run: PhysicsRun) -> tuple[float, float]:
    """Return the lag that best fits a follower to its leader, and the mean error that is left."""

    def error(lag: float) -> float:
        earlier = [np.interp(run.time - lag, run.time, column) for column in run.reference.T]
        return float(np.abs(run.positions.T - earlier).mean())

    lag = min(np.arange(0, _LONGEST_LAG, 0.002).tolist(), key=error)
    return lag, error(lag)


def _as_rehearsed(loop: Loop, steps: int) -> Loop:
    """Act the stated link out, and put MuJoCo in the place of any other simulator or driver."""
    stated = loop.settings
    guard = True if stated.simulator == "gazebo" else stated.guard
    changes: dict[str, Any] = {
        "duration": steps / stated.rate,
        "emulate_link": True,
        "guard": False if stated.lockstep else guard,
        "use_sim_time": False,
        "wait_for_recorder": False,
    }
    if stated.cipher in PAD_CIPHERS and stated.key_source == "bbm92" and not abort_reason(stated):
        # Any identical keys give these ciphers the same result, and distilling them is slow.
        changes |= {
            "key_source": "bell",
            "key_error_rate": 0.0,
            "amplitudes": None,
            "eavesdropper": 0.0,
        }
    return replace(loop, settings=replace(stated, **changes, given=stated.given | changes.keys()))


class _Observer(Role):
    """Keeps a row for each step, once the sensor has heard its state and has begun to send."""

    def __init__(self, runner: Runner) -> None:
        super().__init__(runner.network.now)
        self.rows: list[list[float]] = []
        self._steps = self._first_ns = 0
        assert isinstance(runner.body, MujocoJoints)
        self._runner, self._body = runner, runner.body
        self.on(JointState, self._add_row)

    def _add_row(self, state: JointState) -> None:
        sensor, truth = self._runner.sensor, self._body.true_state()
        source = sensor.source
        assert isinstance(source, ArmSource)
        if state.sample.frame_id == WAITING or not sensor.encryptor.steps:
            return
        is_between_steps, self._steps = (
            self._steps == sensor.encryptor.steps,
            sensor.encryptor.steps,
        )
        if is_between_steps and sensor.settings.commands_a_step > 1 and not source.run.finished:
            return
        command = [*source.run.command.inputs, source.run.command.is_safe]
        if self.rows:  # The latest command is that of the step which this state ends.
            self.rows[-1] += command
        self._first_ns = self._first_ns or state.stamp_ns
        self.rows.append(
            [
                state.stamp_ns - self._first_ns,
                *truth.position,
                *truth.velocity,
                *source.errors.ordered(truth.position),
            ]
        )


_FACTORS = (0.25, 0.5, 2.0, 4.0)
NEEDED_FACTORS = (0.5, 2.0)
"""No guess is known better than this, so the loop must bear both."""
_MOVE_TIME, _DURATION = 0.5, 2.5


def borne_factors(loop: Loop) -> dict[float, bool]:
    """Tell for some multiples of the stated inertia whether a short move works with such motors.

    That is empty if the loop needs no `rotor_inertia`, or its `simulated` section states the truth.
    """
    arm, plant = loop.plant.arm, loop.settings.plant or {}
    assert arm
    simulated = values.section(plant["simulated"]) if "simulated" in arm.stated else {}
    guess = [joint.rotor_inertia for joint in arm.joints]
    if arm.interface != "effort" or not any(guess) or "rotor_inertia" in arm.stated_simulated:
        return {}
    goal = [
        q + joint.scale / 2 if q + joint.scale < joint.upper else q - joint.scale / 2
        for joint, q in zip(arm.joints, arm.design_pose, strict=True)
    ]
    move = {"trajectory": [{"time": _MOVE_TIME, "positions": goal}], "repeat": False}
    borne = {}
    for factor in _FACTORS:
        motors = {
            "simulated": simulated | {"rotor_inertia": [factor * inertia for inertia in guess]}
        }
        settings = replace(
            loop.settings, plant=plant | move | motors, duration=_DURATION, trace=None
        )
        run = simulate_physics(replace(loop, settings=settings))
        borne[factor] = not (run.failure or run.account.stops or run.events.get("clamped"))
    return borne


def rotor_line(borne: dict[float, bool]) -> str:
    """Return what the trials say of the guess."""
    works, fails = (
        ", ".join(f"{factor:g}" for factor, outcome in borne.items() if outcome == wanted)
        for wanted in (True, False)
    )
    parts = [f"works at {works}"] * bool(works) + [f"fails at {fails}"] * bool(fails)
    return (
        f"With motors that differ from rotor_inertia, a short move {' and '.join(parts)} times "
        "the stated inertia. A simulator can't tell you the true one."
    )
