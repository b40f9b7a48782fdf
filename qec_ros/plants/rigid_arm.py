"""An arm's rigid-body dynamics, M(q) dv/dt + C(q, v) v + D v + g(q) = τ, by Pinocchio."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import SubElement

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.errors import InputError
from qec_ros.plants.linear import Array, LinearModel
from qec_ros.plants.urdf import Urdf, as_text


class RigidArm:
    """Every vector and matrix is in the order of the URDF's chosen joints."""

    def __init__(self, urdf: Urdf, gravity: Sequence[float]) -> None:
        """`gravity` is in m/s², in the frame of the root link."""
        try:
            import pinocchio

            build = pinocchio.buildModelFromXML  # PyPI's `pinocchio` is another project.
        except (ImportError, AttributeError):
            raise InputError(
                'a urdf needs Pinocchio: pip install "qec_ros[urdf]", or with ROS '
                "apt install ros-jazzy-pinocchio"
            ) from None
        robot = urdf.tree()
        for joint in robot.findall("joint[@type='continuous']"):  # One coordinate for each joint.
            joint.set("type", "revolute")
            if (limit := joint.find("limit")) is None:
                limit = SubElement(joint, "limit")
            limit.attrib = {"effort": "1", "velocity": "1"}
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

    def gravity(self, position: ArrayLike) -> Array:
        """Return g(q), the efforts that carry the arm's weight."""
        q = self._own(position)
        efforts = self._pinocchio.computeGeneralizedGravity(self._model, self._data, q)
        return self._chosen(efforts)

    def efforts(self, position: ArrayLike, acceleration: ArrayLike) -> Array:
        """Return M(q) a + g(q), the efforts that give an arm at rest this acceleration."""
        q, a = self._own(position), self._own(acceleration)
        efforts = self._pinocchio.rnea(self._model, self._data, q, np.zeros_like(q), a)
        return self._chosen(efforts + self._own(self._rotors) * a)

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
        """
        n = len(self.joints)
        inverse = np.linalg.inv(self.inertia(pose))
        derivative = self._pinocchio.computeGeneralizedGravityDerivatives
        stiffness = np.atleast_2d(derivative(self._model, self._data, self._own(pose)))[self._block]
        damping = np.diag([joint.damping for joint in self.joints])
        zero, one = np.zeros((n, n)), np.eye(n)
        free = LinearModel.sampled(
            np.block([[zero, one], [-inverse @ stiffness, -inverse @ damping]]),
            np.vstack([zero, inverse]),
            period,
        )
        a, b = free.A + free.B @ np.hstack([stiffness, zero]), free.B
        if integral:
            a = np.block([[a, np.zeros((2 * n, n))], [period * a[:n], one]])
            b = np.vstack([b, period * b[:n]])
        return LinearModel.discrete(a, b)

    def _chosen(self, vector: ArrayLike) -> Array:
        ordered: Array = np.atleast_1d(vector)[self._places]
        return ordered

    def _own(self, vector: ArrayLike) -> Array:
        ordered: Array = np.asarray(vector, dtype=float)[self._order]
        return ordered
