"""The public filters at the sensor, which turn any linear controller into a static gain.

The sensor encrypts z = (y, the last d values of y, Φ of the oldest of those, Φ u). Here u is the
input that was really applied, and d the link's delay in steps. Φ is a chain of orthogonal
filters. Each is the low-pass (1 − a) / (z − a) of its own pole a, behind the all-pass
(1 − a z) / (z − a) of each pole before it. With equal poles they are Laguerre's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.linear_law import Complex


@dataclass(frozen=True)
class FilterBank:
    """A filter for each of `poles`, on each output and each input. With none, z is y alone."""

    outputs: int
    inputs: int
    poles: tuple[float, ...] = ()
    delay_steps: int = 0

    @property
    def count(self) -> int:
        """How many filters each signal passes."""
        return len(self.poles)

    @property
    def lags(self) -> int:
        """How many past values of y are in z."""
        return self.delay_steps if self.count else 0

    @property
    def of_outputs(self) -> int:
        """How many entries of z come from y. Those that come from u follow them."""
        return self.outputs * (1 + self.lags + self.count)

    @property
    def size(self) -> int:
        """The length of z."""
        return self.of_outputs + self.inputs * self.count

    def model(self) -> LinearModel:
        """Return the step of z, given u. It leaves zeros in the place of the next y."""
        chain, entry = self._chain()
        line = np.eye(1 + self.lags + self.count, k=-1)
        line[1 + self.lags :, self.lags :] = np.hstack([entry, chain])
        a = _side_by_side(_for_each(line, self.outputs), _for_each(chain, self.inputs))
        b = np.vstack([np.zeros((self.of_outputs, self.inputs)), _for_each(entry, self.inputs)])
        return LinearModel(a, b)

    def at_rest(self, outputs: Sequence[float], inputs: Sequence[float]) -> Array:
        """Return z after y and u have had these values for a long time."""
        return np.concatenate(
            [np.tile(outputs, 1 + self.lags + self.count), np.tile(inputs, self.count)]
        )

    def around(self, plant: LinearModel, measured: Array) -> LinearModel:
        """Return the plant with y = `measured` x and this bank. Its state is z, and then x."""
        filters = self.model()
        a, b = _side_by_side(filters.A, plant.A), np.vstack([filters.B, plant.B])
        a[: self.outputs, self.size :], b[: self.outputs] = measured @ plant.A, measured @ plant.B
        return LinearModel(a, b)

    def responses(self, points: Complex) -> tuple[Complex, Complex]:
        """Return what one output's entries of z make of it at each point, and one input's."""
        z, a = points[:, None], np.array(self.poles)
        filters = (1 - a) / (1 - a * z) * np.cumprod((1 - a * z) / (z - a), axis=1)
        return np.hstack([z ** -np.arange(1 + self.lags), filters * z**-self.lags]), filters

    def bounds(
        self, output_bounds: Sequence[float], input_bounds: Sequence[float]
    ) -> tuple[float, ...]:
        """Return a bound on each entry of z that no y and u within their own can pass."""
        peaks = self._peaks()
        of_outputs = np.kron([1.0] * (1 + self.lags) + peaks, output_bounds)
        return (*of_outputs.tolist(), *np.kron(peaks, input_bounds).tolist())

    def _chain(self) -> tuple[Array, Array]:
        """Return F and G of w⁺ = F w + G v, for the filters of one signal v."""
        unit = np.eye(self.count + 1)
        rows, passed = unit[:-1].copy(), unit[-1]  # Each is a combination of w and v.
        for at, a in enumerate(self.poles):
            rows[at] = a * unit[at] + (1 - a) * passed
            passed = (1 + a) * unit[at] - a * passed
        return rows[:, :-1], rows[:, -1:]

    def _peaks(self) -> list[float]:
        """Return the sum of the sizes of each filter's impulse response, and a little to spare."""
        chain, response = self._chain()
        while np.abs(chain).sum() > 1e-6:
            response, chain = np.hstack([response, chain @ response]), chain @ chain
        # Eighths are the same on every machine, which the two sides of a link need.
        return [math.ceil(8 * peak + 0.01) / 8 for peak in np.abs(response).sum(axis=1)]


def _for_each(matrix: Array, signals: int) -> Array:
    return np.asarray(np.kron(matrix, np.eye(signals)), dtype=float)


def _side_by_side(first: Array, second: Array) -> Array:
    """Return the block-diagonal matrix. SciPy's would slow the start of the sensor."""
    corner = np.zeros((len(first), len(second)))
    return np.block([[first, corner], [corner.T, second]])
