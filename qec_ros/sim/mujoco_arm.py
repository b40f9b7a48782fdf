"""An arm's URDF as a MuJoCo simulation, driven by efforts, velocities or positions."""

from __future__ import annotations

import importlib
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from qec_ros.control.linear import SERVO_LAGS, SHORTEST_LAG, Array
from qec_ros.control.robots import DriverHabits
from qec_ros.control.urdf.model import Urdf, as_text
from qec_ros.errors import InputError, RunError

_LONGEST_STEP = 0.001
_WINDOW_PATIENCE = 5.0
_SPRING_DAMPING = 0.7
"""The damping ratio of a position drive that is only a spring."""
_SERVO_ROTOR = 1e-3
"""The least inertia of a joint under a servo, whose URDF need state none."""


class MujocoArm:
    """Has the URDF's inertia, friction and limits, and any `obstacles`. Starts in `pose`."""

    def __init__(
        self,
        urdf: Urdf,
        gravity: Sequence[float],
        pose: Sequence[float],
        period: float,
        interface: str = "effort",
        habits: DriverHabits | None = None,
    ) -> None:
        """For an `interface` of velocity or position, each joint has a servo with `habits`."""
        try:
            import mujoco
        except ImportError:
            raise InputError(
                "needs MuJoCo: in a checkout run make dev or pip install '.[mujoco]'"
            ) from None
        try:
            self.model = mujoco.MjModel.from_xml_string(as_text(_for_mujoco(urdf, interface)))
        except ValueError as error:
            reason = " ".join(str(error).split())
            raise InputError(f"MuJoCo can't load {urdf.path}: {reason}") from None
        mujoco.set_mju_user_warning(lambda _: None)  # Or it writes a log file where it runs.
        self._mujoco = mujoco
        self._substeps = math.ceil(period / _LONGEST_STEP - 1e-9)
        self.model.opt.timestep = period / self._substeps
        self.model.opt.gravity = gravity
        self.data = mujoco.MjData(self.model)
        self._places = [int(self.model.joint(joint.name).dofadr[0]) for joint in urdf.joints]
        self._interface = interface
        habits, driven = (
            habits or DriverHabits(),
            [joint for joint in urdf.joints if not joint.passive],
        )
        self._driven = [int(self.model.joint(joint.name).dofadr[0]) for joint in driven]
        self._limits = np.array([joint.effort for joint in driven])
        self._lag = max(
            SERVO_LAGS.get(interface, 0) if habits.lag is None else habits.lag, SHORTEST_LAG
        )
        self._speeds = np.minimum([joint.speed for joint in driven], habits.speed_limit or np.inf)
        self._stiffness = np.array(habits.stiffness)
        least = 0 if interface == "effort" else _SERVO_ROTOR
        self.model.dof_armature[self._places] = [max(j.rotor_inertia, least) for j in urdf.joints]
        # MuJoCo's dry friction is soft by default, and lets a joint creep under any effort.
        self.model.opt.noslip_iterations = 20
        self.model.dof_solref[:, 0] = 2 * self.model.opt.timestep
        self._confined = [int(self.model.joint(name).dofadr[0]) for name in habits.obstacles]
        for name, span in habits.obstacles.items():
            self._confine(self.model.joint(name), *span)
        mujoco.mj_setConst(self.model, self.data)
        self.data.qpos[self._places] = pose

    @staticmethod
    def _confine(joint: Any, low: float, high: float) -> None:
        if joint.limited[0]:
            low, high = max(low, joint.range[0]), min(high, joint.range[1])
        joint.limited, joint.range = 1, (low, high)

    def state(self) -> tuple[list[float], list[float], list[float]]:
        """Return the joints' positions, velocities and efforts."""
        data, places = self.data, self._places
        return (
            data.qpos[places].tolist(),
            data.qvel[places].tolist(),
            data.qfrc_applied[places].tolist(),
        )

    def advance(self, efforts: Sequence[float]) -> None:
        """Apply the driven joints' commands for one period, within the URDF's limits on effort."""
        if self._interface == "effort":
            self._apply(efforts)
            self._mujoco.mj_step(self.model, self.data, self._substeps)
        else:
            for _ in range(self._substeps):
                self._mujoco.mj_step1(self.model, self.data)
                self._apply(self._servo_efforts(np.array(efforts)))
                self._mujoco.mj_step2(self.model, self.data)
        if self.data.warning[self._mujoco.mjtWarning.mjWARN_BADQACC].number:
            raise RunError("the loop diverged: the arm's acceleration is past what MuJoCo can step")

    def _apply(self, efforts: Sequence[float] | Array) -> None:
        self.data.qfrc_applied[self._driven] = np.clip(efforts, -self._limits, self._limits)

    def _servo_efforts(self, command: Array) -> Array:
        """Return the efforts of a drive that knows its load, and only trails its command.

        A position of NaN is no command, and the joint stays where it is.
        """
        model, data, driven = self.model, self.data, self._driven
        wanted, lag, speeds = command, self._lag, self._speeds
        if self._interface == "position":
            lead = np.nan_to_num(command - data.qpos[driven])
            if self._stiffness.size:
                damping = (
                    2 * _SPRING_DAMPING * np.sqrt(self._stiffness / model.dof_invweight0[driven])
                )
                spring: Array = self._stiffness * lead - damping * data.qvel[driven]
                return spring
            wanted, lag = lead / lag, min(SHORTEST_LAG, lag / 4)  # Its inner velocity loop.
        acceleration, efforts = np.zeros(model.nv), np.zeros(model.nv)
        acceleration[driven] = (np.clip(wanted, -speeds, speeds) - data.qvel[driven]) / lag
        # A joint that presses on an obstacle does not accelerate, so it must not push the others.
        pushes = {
            at: acceleration[at] for at in self._confined if self._presses(at, acceleration[at])
        }
        acceleration[list(pushes)] = 0
        self._mujoco.mj_mulM(model, data, efforts, acceleration)
        for at, push in pushes.items():
            efforts[at] += push / model.dof_invweight0[at]
        velocity = data.qvel + model.opt.timestep * acceleration
        friction = model.dof_frictionloss * np.sign(velocity) + model.dof_damping * velocity
        total: Array = (efforts + data.qfrc_bias + friction)[driven]
        return total

    def _presses(self, at: int, acceleration: float) -> bool:
        low, high = self.model.jnt_range[at]
        return bool(self.data.qpos[at] >= high if acceleration > 0 else self.data.qpos[at] <= low)

    @contextmanager
    def window(self) -> Iterator[Any]:
        """Open MuJoCo's viewer, whose `sync` redraws it."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not importlib.import_module("glfw").init():
                raise RunError("gui: no window can be opened; is there a display?")
        viewer, others = importlib.import_module("mujoco.viewer"), set(threading.enumerate())
        handle = viewer.launch_passive(
            self.model, self.data, show_left_ui=False, show_right_ui=False
        )
        drawers = set(threading.enumerate()) - others
        with handle.lock():
            self.model.vis.headlight.ambient = 0.5, 0.5, 0.5
            handle.opt.flags[self._mujoco.mjtVisFlag.mjVIS_INERTIA] = not self.model.ngeom
            handle.cam.lookat = self.model.stat.center
            handle.cam.distance = 3 * self.model.stat.extent
            handle.cam.elevation = -15
        try:
            yield handle
        finally:
            handle.close()
            for thread in drawers:  # Python must not exit under a thread that still draws.
                thread.join(_WINDOW_PATIENCE)


def _for_mujoco(urdf: Urdf, interface: str) -> Element:
    """Keep the simple visual shapes, for the window. MuJoCo can't read most URDFs' meshes."""
    robot = urdf.tree(shapes=True)
    for link in robot.findall("link"):
        for shape in (*link.findall("visual"), *link.findall("collision")):
            if shape.tag == "collision" or shape.find("geometry/mesh") is not None:
                link.remove(shape)
    options = {"discardvisual": "false", "inertiafromgeom": "false", "balanceinertia": "true"}
    if interface != "effort":
        options |= {"boundmass": "1e-6", "boundinertia": "1e-12"}
    SubElement(SubElement(robot, "mujoco"), "compiler", options)
    return robot
