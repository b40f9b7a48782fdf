"""What a cipher's parameters guarantee: the error of the input, and the privacy of the keys."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qec_ros.ciphers.fixed_point import ONE_SCALE, Array, fixed_point, has_short_words
from qec_ros.ciphers.parameters import PAD_CIPHERS, CipherParameters


def rms_error_bound(parameters: CipherParameters, gain: Array | None = None) -> float:
    """Bound the root mean square of u_j − (K x)_j for each input, given equal keys at both ends.

    For `quantized` it is the paper's sqrt(5 Σ (δ_i β_i)²) / 2^w, at the largest |β_i|. With many
    states on narrow words, biases that the paper leaves out add up to more, and then they decide.
    For words of 61 bits it is the worst case of both fixed-point roundings. `plain` and `ideal`
    give 0: they have only float64's own rounding.

    With `sealed`'s short words it needs the `gain`. The gain's rounding is then a fixed error,
    largest with every state at its bound, and the states' rounding adds noise to that.
    """
    p = parameters
    if p.cipher == "quantized":
        return _quantized_bound(p)
    if has_short_words(p):
        assert gain is not None
        of_gain, half_steps = _short_word_errors(p, gain)
        noise = np.linalg.norm(half_steps, axis=1)
        return float(np.hypot(np.abs(of_gain).sum(axis=1), noise).max())
    if p.cipher in PAD_CIPHERS:
        return ONE_SCALE[p.cipher].largest_error(p, gain_rounding=0.5 if p.cipher == "pad" else 1)
    return 0.0


def rounding_variances(parameters: CipherParameters, gain: Array) -> Array:
    """Estimate the variance that rounding adds to each input, for this gain.

    For `pad` and `sealed`, the states are taken to be about a quarter of their bounds. For the
    other ciphers it is the square of `rms_error_bound`.
    """
    p = parameters
    if p.cipher not in PAD_CIPHERS:
        return np.full(len(gain), rms_error_bound(p) ** 2)
    if has_short_words(p):
        of_gain, of_states = np.square(_short_word_errors(p, gain))
    else:
        common, terms = ONE_SCALE[p.cipher], np.square(gain * p.state_bounds)
        of_a_unit = (common.state_limit / common.input_scale(p)) ** 2 / 12
        # pad rounds a tiny entry to zero. sealed rounds each to an odd number, two units apart.
        of_gain = np.minimum(terms, of_a_unit) if p.cipher == "pad" else 4 * of_a_unit
        of_states = terms / common.state_limit**2
    variances: Array = (of_states + of_gain / 4**2).sum(axis=1)
    return variances


def rounded_gain(parameters: CipherParameters, gain: Array) -> Array:
    """Return the gain that is really applied. Only `sealed`'s short words change it noticeably."""
    if not has_short_words(parameters):
        return gain
    return fixed_point(parameters, gain).gain(parameters.state_bounds)


def _short_word_errors(p: CipherParameters, gain: Array) -> tuple[Array, Array]:
    """Return each term's error with the state at its bound, and half of its step in the state."""
    fixed = fixed_point(p, gain)
    rounded = fixed.gain(p.state_bounds)
    return (rounded - gain) * p.state_bounds, rounded * p.state_bounds / fixed.state_limits


def privacy_delta(parameters: CipherParameters, zeta: float = 1.0) -> float | None:
    """Bound how well `quantized` ciphertext tells apart two keys of one sign, at most ζ apart.

    Δ = ζ (1 + α) ln²(1 + α) 2^(w−1) / min x̄_i bounds the total variation distance between
    one step's words under the two keys, for a given state. Returns None where that guarantees
    nothing: at 1 or above, and for the other ciphers.
    """
    if parameters.cipher != "quantized":
        return None
    delta = _delta(parameters.alpha, parameters.state_bounds, parameters.word_bits, zeta)
    return delta if delta < 1 else None


def alpha_for_privacy(
    delta: float, zeta: float, state_bounds: Sequence[float], bandwidth_bits: int
) -> float:
    """Return the largest α in (0, 1] whose `privacy_delta` is at most `delta`."""
    low, high = 0.0, 1.0
    if _delta(high, state_bounds, bandwidth_bits, zeta) <= delta:
        return high
    while low < (middle := (low + high) / 2) < high:
        if _delta(middle, state_bounds, bandwidth_bits, zeta) <= delta:
            low = middle
        else:
            high = middle
    return low


def _quantized_bound(p: CipherParameters) -> float:
    """Return the larger of the paper's bound and sqrt(variance + bias²).

    In units of δ_i |β_i|, with h = 2^−w: the two roundings have a variance of at most
    h² (1 + (1 + 2h)²), the logarithm's curvature biases them by at most h², and the clamp at the
    top word by what it cuts off. The biases of all states can have one sign.
    """
    h = 2.0**-p.word_bits
    top = 2 - 2 * h
    weights, bias = [], 0.0
    for bound, delta, offset in zip(p.state_bounds, p.gain_bounds, p.key_offsets, strict=True):
        weights.append(delta * (2 ** (p.key_bits - 1) + offset))
        cut_off = max(0.0, math.exp(bound / (1 + offset)) - top) / top
        bias += weights[-1] * (h * h + cut_off)
    scatter = math.hypot(*weights) * h
    return max(math.sqrt(5) * scatter, math.hypot(math.hypot(1, 1 + 2 * h) * scatter, bias))


def _delta(alpha: float, state_bounds: Sequence[float], bandwidth_bits: int, zeta: float) -> float:
    slope = (1 + alpha) * math.log1p(alpha) ** 2 / min(state_bounds)
    return zeta * slope * 2.0 ** (bandwidth_bits - 1)
