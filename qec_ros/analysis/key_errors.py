"""What key errors do to a decrypted term: the mean and variance of ρ = β̂ / β.

The sensor divides a state by its β and the actuator multiplies by its own β̂, so K_ji x_i arrives
as ρ_i K_ji x_i. β is linear in its bits, β = c + Σ_j w_j b_j with c = 1 + offset, which leaves only
E(1/β), E(1/β²) and E(b_j/β²) to find. They come from 1/x^k = ∫ t^(k−1) e^(−x t) dt, as the mean of
e^(−|β| t) is a product over the bits. So no key is enumerated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qec_ros.ciphers import CipherParameters
from qec_ros.config.table import Settings
from qec_ros.control.linear import Array

_LOG_STEP = 0.25
"""Of the trapezoid rule in ln t, whose error falls as exp(−π² / step): below float64's own."""


@dataclass(frozen=True)
class PairBias:
    """The chance that the sensor reads 1, when the two ends agree and when they differ."""

    agreeing: float = 0.5
    differing: float = 0.5

    def chances(self, error_rate: float) -> tuple[float, float, float, float]:
        """Return the chances that (sensor, actuator) read 00, 01, 10 and 11."""
        agree = 1 - error_rate
        return (
            agree * (1 - self.agreeing),
            error_rate * (1 - self.differing),
            error_rate * self.differing,
            agree * self.agreeing,
        )


FAIR = PairBias()


def pair_bias(settings: Settings) -> PairBias:
    """Return the bias of the delivered bits. Only raw pairs given by `amplitudes` can have any."""
    if settings.key_source != "bell" or settings.amplitudes is None:
        return FAIR
    a, b, c, d = (abs(amplitude) ** 2 for amplitude in settings.amplitudes)
    return PairBias(d / (a + d) if a + d else 0.5, c / (b + c) if b + c else 0.5)


def bit_weights(parameters: CipherParameters) -> Array:
    """Return w of shape (states, key_bits): the lowest bit first, and the sign bit last."""
    powers = 2.0 ** np.arange(parameters.key_bits)
    weights: Array = np.tile(powers, (parameters.states, 1)).astype(np.float64)
    weights[:, -1] = -(weights[:, -1] + 1 + 2 * np.array(parameters.key_offsets))
    return weights


class KeyRatio:
    """The moments of ρ for the `ideal` or the `quantized` cipher, at any key error rate."""

    def __init__(self, parameters: CipherParameters, bias: PairBias = FAIR) -> None:
        self._bias = bias
        self._least = 1 + np.array(parameters.key_offsets)
        self._weights = bit_weights(parameters)
        largest = self._least.max() + 2.0 ** (parameters.key_bits - 1)
        t = np.exp(np.arange(-np.log(largest) - 38, 4 - np.log(self._least.min()), _LOG_STEP))
        self._bit_decay = np.exp(-np.outer(self._weights[0, :-1], t))
        self._first = _LOG_STEP * t * np.exp(-np.outer(self._least, t))
        self._second = self._first * t

    def moments(self, error_rate: float) -> tuple[Array, Array]:
        """Return E(ρ) − 1 and the variance of ρ, each of shape (states,).

        With fair pairs they are −2p and p (1 − p) Σ w_j² E(1/β²), for the error rate p.
        """
        p00, p01, p10, p11 = self._bias.chances(error_rate)
        reads = (p00 + p01, p10 + p11)
        flips = (p01 / reads[0] if p01 else 0.0, p10 / reads[1] if p10 else 0.0)
        spreads = [flip * (1 - flip) for flip in flips]
        inverse, inverse_square, scatter = np.zeros((3, len(self._least)))
        for sign in (0, 1):
            # A bit adds its weight to |β| when it differs from the sign bit.
            same, other = reads[sign], reads[1 - sign] * self._bit_decay
            transform = same * np.prod(reads[sign] + other, axis=0)
            inverse += (1 - 2 * sign) * (self._first @ transform)
            inverse_square += self._second @ transform
            scatter += spreads[sign] * self._weights[:, -1] ** 2 * (self._second @ transform)
            spread = (same * spreads[sign] + other * spreads[1 - sign]) / (same + other + 1e-300)
            scatter += self._second @ (transform * (self._weights[0, :-1] ** 2 @ spread))
        # Given the sensor's bits, E(ρ) − 1 = skew / β − flips[0] − flips[1].
        skew = (flips[1] - flips[0]) * self._least
        variance = scatter + skew**2 * np.maximum(inverse_square - inverse**2, 0)
        return skew * inverse - sum(flips), variance
