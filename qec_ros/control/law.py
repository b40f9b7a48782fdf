"""A control law in the one form that the loop runs: a vector, a matrix, and their product."""

from __future__ import annotations

from dataclasses import dataclass

from qec_ros.control.compiling import CompiledLaw
from qec_ros.control.filter_bank import FilterBank
from qec_ros.control.linear import Array
from qec_ros.control.mpc import MpcDesign


@dataclass(frozen=True, eq=False)
class Law:
    """The sensor forms a vector z, the controller multiplies it, and the actuator uses the product.

    Attributes:
        matrix: of shape (rows, words); None on a side that does not know it. With `sealed`'s short
            words it is rounded as it is applied.
        filters: what makes z of the measurements; None if they are z themselves.
        feedback_limit: the largest size of each of the plant's inputs, in the product's unit. The
            actuator applies the first rows of the product, one for each input.
        compiled: how a controller that is more than a gain became one; None also for a sealed
            folder that does not store it.
        mpc: the problem that the actuator solves with all the rows; None if it needs no solver.
    """

    matrix: Array | None
    filters: FilterBank | None = None
    feedback_limit: tuple[float, ...] = ()
    compiled: CompiledLaw | None = None
    mpc: MpcDesign | None = None

    @property
    def gain(self) -> Array | None:
        """The rows that give the plant's inputs: K, of shape (inputs, words)."""
        return None if self.matrix is None else self.matrix[: len(self.feedback_limit)]
