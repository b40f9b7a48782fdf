"""An arm's rigid-body dynamics, M(q) dv/dt + C(q, v) v + D v + g(q) = τ, by Pinocchio."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import SubElement

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.control.linear import Array, LinearModel, with_sums
from qec_ros.control.urdf.errors import check_dynamics
from qec_ros.control.urdf.model import Urdf, as_text
from qec_ros.errors import InputError


class RigidArm:
    """Every vector and matrix is in the order of the URDF's chosen joints."""

    def __init__(self, urdf: Urdf, gravity: Sequence[float]) -> None:
        """`gravity` is in m/s², in the frame of the root link."""
        try:
            import pinocchio

            build = pinocchio.buildModelFromXML  # PyPI's `pinocchio` is another project.
        except (ImportError, AttributeError):
            raise InputError(
                "needs Pinocchio: in a checkout run make dev or pip install '.[urdf]', or with ROS "
                "apt install ros-jazzy-pinocchio"
            ) from None
        check_dynamics(urdf.source, [joint.name for joint in urdf.joints])
        robot = urdf.tree()
        for joint in robot.findall("joint[@type='continuous']"):  # One coordinate for each joint.
            joint.set("type", "revolute")
            if joint.find("limit") is None:
                SubElement(joint, "limit")
        for limit in robot.findall("joint/limit"):  # The parser refuses the -1 that means no limit.
            limit.attrib |= {"effort": "1", "velocity": "1"}
        try:
            self._model = build(as_text(robot))
        except (ValueError, RuntimeError):
            raise InputError(f"{urdf.path} is not a valid URDF; check_urdf says why") from None
        self._model.gravity.linear = np.array(gravity, dtype=float)
        self._data = self._model.createData()
        self._pinocchio = pinocchio
        self.joints = urdf.joints
        ids = [self._model.getJointId(joint.name) for joint in self.joints]
        self._places = np.array([self._model.idx_vs[index] for index in ids])
        self._block = np.ix_(self._places, self._places)
        self._order = np.argsort(self._places)
        self._rotors = np.array([joint.rotor_inertia for joint in self.joints])
        self._driven = [at for at, joint in enumerate(self.joints) if not joint.passive]
        self._passive = [at for at, joint in enumerate(self.joints) if joint.passive]

    def gravity(self, position: ArrayLike) -> Array:
        """Return g(q), the efforts that carry the arm's weight."""
        q = self._own(position)
        efforts = self._pinocchio.computeGeneralizedGravity(self._model, self._data, q)
        return self._chosen(efforts)

    def gravity_stiffness(self, position: ArrayLike) -> Array:
        """Return the derivative of g(q). Where its diagonal is negative, a free joint topples."""
        derivative = self._pinocchio.computeGeneralizedGravityDerivatives
        whole = np.atleast_2d(derivative(self._model, self._data, self._own(position)))
        stiffness: Array = whole[self._block]
        return stiffness

    def efforts(
        self, position: ArrayLike, acceleration: ArrayLike, velocity: ArrayLike | None = None
    ) -> Array:
        """Return M(q) a + C(q, v) v + g(q), the efforts that give this acceleration.

        With no `velocity` the arm is at rest. A passive joint takes no effort, and so has
        whatever acceleration the others leave it.
        """
        q, a = self._own(position), self._own(acceleration)
        v = np.zeros_like(q) if velocity is None else self._own(velocity)
        rigid = self._pinocchio.rnea(self._model, self._data, q, v, a)
        efforts = self._chosen(rigid + self._own(self._rotors) * a)
        if passive := self._passive:
            coupling = self.inertia(position)[:, passive]
            efforts -= coupling @ np.linalg.solve(coupling[passive], efforts[passive])
        return efforts

    def inertia(self, position: ArrayLike) -> Array:
        """Return M(q), or refuse an arm with a joint that moves no mass."""
        upper = np.atleast_2d(self._pinocchio.crba(self._model, self._data, self._own(position)))
        inertia: Array = (np.triu(upper) + np.triu(upper, 1).T)[self._block] + np.diag(self._rotors)
        if np.isfinite(inertia).all():
            sizes, modes = np.linalg.eigh(inertia)
            if sizes[0] > 1e-12 * sizes[-1] > 0:
                return inertia
            which = self.joints[int(np.abs(modes[:, 0]).argmax())].name
        else:
            which = self.joints[0].name
        raise InputError(f"joint {which} moves no inertia; give each link a sound <inertial>")

    def linearised(self, pose: ArrayLike, period: float, integral: bool) -> LinearModel:
        """Sample the arm at rest in `pose`, with τ = g(q) + u held for `period` seconds.

        The state is (q − pose, v), and with `integral` also the running sum of (q − pose) period.
        Passive joints have neither an input nor a sum.
        """
        n, driven = len(self.joints), self._driven
        inverse, stiffness = np.linalg.inv(self.inertia(pose)), self.gravity_stiffness(pose)
        free = self._sampled(-inverse @ self._forces(pose), inverse[:, driven], period)
        weight = np.hstack([stiffness, np.zeros((n, n))])[driven]
        model = LinearModel.discrete(free.A + free.B @ weight, free.B)
        return with_sums(model, driven, period) if integral else model

    def accelerated(self, pose: ArrayLike, period: float, integral: bool) -> LinearModel:
        """Return the same model for τ = `efforts`, whose input is the driven joints' acceleration.

        Each of them is then a double integrator, in every pose.
        """
        n, driven, passive = len(self.joints), self._driven, self._passive
        inertia = self.inertia(pose)[passive]
        by_state, by_input = np.zeros((n, 2 * n)), np.eye(n)[:, driven]
        by_state[passive] = -np.linalg.solve(inertia[:, passive], self._forces(pose)[passive])
        by_input[passive] = -np.linalg.solve(inertia[:, passive], inertia[:, driven])
        model = self._sampled(by_state, by_input, period)
        return with_sums(model, driven, period) if integral else model

    def _forces(self, pose: ArrayLike) -> Array:
        damping = np.diag([joint.damping for joint in self.joints])
        return np.hstack([self.gravity_stiffness(pose), damping])

    @staticmethod
    def _sampled(by_state: Array, by_input: ArrayLike, period: float) -> LinearModel:
        """Sample the state (q, v), given how it and the input make the acceleration."""
        n = len(by_state)
        a, b = np.vstack([np.eye(n, 2 * n, n), by_state]), np.kron([[0], [1]], by_input)
        return LinearModel.sampled(a, b, period)

    def _chosen(self, vector: ArrayLike) -> Array:
        ordered: Array = np.atleast_1d(vector)[self._places]
        return ordered

    def _own(self, vector: ArrayLike) -> Array:
        ordered: Array = np.asarray(vector, dtype=float)[self._order]
        return ordered
