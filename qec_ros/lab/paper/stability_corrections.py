"""Corrections to the paper's example and to its account of key errors, each by computation."""

from __future__ import annotations

import itertools

import numpy as np

from qec_ros.analysis.threshold import key_error_threshold, model_and_gain
from qec_ros.ciphers.beta import betas
from qec_ros.ciphers.packing import pack
from qec_ros.config.resolve import Loop, load_loop, read_loop
from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.lqr import closed_loop_radius
from qec_ros.keys.qkd import bell
from qec_ros.lab.paper.finding import Finding

PRINTED_A = [[1.0, 0.1, 0.0], [0.0, 1.1, 0.1], [0.0, -0.2, 0.8]]
PRINTED_B = [[0.001], [0.02], [0.2]]
PRINTED_GAIN = [[-63.0, -25.0, 0.78]]
NEAR_GAIN = [[-63.0, -25.0, -7.8]]
_IDENTITY_LQR = {"lqr": {"Q": [1, 1, 1], "R": [1]}}


def printed_gain() -> Finding:
    """Close the loop with the printed gain."""
    printed = LinearModel.discrete(PRINTED_A, PRINTED_B)
    figures = {"closed-loop radius, printed matrices": closed_loop_radius(printed, PRINTED_GAIN)}
    for rate in (1000, 100, 10):
        name = f"radius, continuous model sampled at {1000 // rate} ms"
        figures[name] = closed_loop_radius(_arm(rate), PRINTED_GAIN)
    figures["radius, printed matrices, third entry -7.8"] = closed_loop_radius(printed, NEAR_GAIN)
    return Finding("K = [-63, -25, 0.78] stabilises the arm.", figures)


def printed_matrices() -> Finding:
    """Find the eigenvalues of the printed A, and of the continuous model once sampled."""
    sizes = sorted(np.abs(np.linalg.eigvals(PRINTED_A)), reverse=True)
    figures = {f"printed A, eigenvalue {i + 1}": float(size) for i, size in enumerate(sizes)}
    for rate in (100, 10):
        name = f"largest eigenvalue, continuous model sampled at {1 / rate:g} s"
        figures[name] = closed_loop_radius(_arm(rate), np.zeros((1, 3)))
    return Finding("The printed A is sampled at 0.01 s, and has an eigenvalue of 1.15.", figures)


def threshold_value() -> Finding:
    """Compute the exact threshold for the loops that the paper may mean."""
    figures = {"printed matrices and gain": _threshold(_printed(4, {"K": PRINTED_GAIN}))}
    for bits in (2, 4):
        name = f"printed matrices, third entry -7.8, {bits} key bits"
        figures[name] = _threshold(_printed(bits, {"K": NEAR_GAIN}))
    for bits in (2, 4, 6, 8, 10, 12):
        loop = load_loop(cipher="ideal", key_bits=bits)
        figures[f"default arm, {bits} key bits"] = _threshold(loop)
    return Finding("The example's key error threshold is about 0.025.", figures)


def stability_proof() -> Finding:
    """Enumerate every pair of 6-bit keys, and compare the paper's matrix with the exact one."""
    from scipy.optimize import brentq

    bits, p = 6, 0.01
    beta, error, chances = _every_pair_of_keys(bits, p)
    mean, variance = _mean_and_variance(error, chances)
    _, few_errors, few_chances = _every_pair_of_keys(3, p)
    _, one_term = _mean_and_variance(few_errors, few_chances)
    _, two_terms = _mean_and_variance(
        np.subtract.outer(few_errors, few_errors), np.multiply.outer(few_chances, few_chances)
    )
    spread = (4**bits + 3 * 2**bits + 2) / 3
    constant = spread * float(np.mean(beta**-2))

    loop = _printed(bits, _IDENTITY_LQR)
    model, gain = model_and_gain(loop)
    m1 = model.B @ gain
    m0 = model.A + m1

    def paper_excess(rate: float) -> float:
        cross: Array = 2 * rate * (np.kron(m1, m0) + np.kron(m0, m1))
        noise = (4 * rate**2 + constant * (rate - rate**2)) * np.kron(m1, m1)
        return float(np.abs(np.linalg.eigvals(np.kron(m0, m0) + cross + noise)).max()) - 1

    steps = itertools.pairwise(np.linspace(0, 0.5, 101))
    crossing = next(pair for pair in steps if paper_excess(pair[1]) >= 0)
    return Finding(
        "The error of a term has the mean +2p, the input's has the variance h(p) |K x|², and the "
        "constant in the threshold has 1 / E(β²).",
        {
            "mean error of a term, over p": mean / p,
            "its variance, over p (1 - p)": variance / (p - p * p),
            "the input's variance over h(p), for terms of +1 and -1": two_terms / one_term,
            "the constant with E(1 / β²)": constant,
            "the constant with 1 / E(β²)": spread / float(np.mean(beta**2)),
            "threshold by the paper's M(p)": float(brentq(paper_excess, *crossing)),
            "exact threshold": _threshold(loop),
        },
    )


def pair_bias() -> Finding:
    """Measure pairs whose amplitudes are not symmetric."""
    amplitudes = (0.9, 0.1, 0.3, 0.3)
    p00, p01, p10, p11 = bell.Pairs.with_amplitudes(amplitudes).chances(bell.Z).tolist()
    return Finding(
        "Any imperfect pair gives fair bits, with one error rate.",
        {
            "amplitudes 0.9, 0.1, 0.3, 0.3: error rate": p01 + p10,
            "chance that the sensor reads 1": p10 + p11,
            "error rate when it reads 0": p01 / (p00 + p01),
            "error rate when it reads 1": p10 / (p10 + p11),
            "threshold with these pairs": _threshold(
                load_loop(cipher="quantized", amplitudes=amplitudes)
            ),
            "threshold with fair pairs": _threshold(load_loop(cipher="quantized")),
        },
    )


def one_basis() -> Finding:
    """Let a listener measure and resend every pair."""
    figures = {}
    for name, bases in (("one basis", (bell.Z,)), ("two bases", (bell.Z, bell.X))):
        pairs = bell.Pairs.with_error_rate(0).intercepted(1, bases)
        errors = [pairs.chances(basis)[1:3].sum() for basis in bases]
        figures[f"error rate that the listener causes, {name}"] = float(np.mean(errors))
    return Finding("A listener on the quantum channel is detected.", figures)


def _every_pair_of_keys(bits: int, rate: float) -> tuple[Array, Array, Array]:
    """Return each β, and for each pair of keys β̂ / β − 1 and its chance."""
    words = range(2**bits)
    beta = np.array([betas(pack([word], bits), bits, [0.0])[0] for word in words])
    flips = np.array([[(a ^ b).bit_count() for b in words] for a in words])
    chances = rate**flips * (1 - rate) ** (bits - flips) / len(words)
    return beta, beta[None, :] / beta[:, None] - 1, chances


def _mean_and_variance(values: Array, chances: Array) -> tuple[float, float]:
    mean = float(np.sum(chances * values))
    return mean, float(np.sum(chances * (values - mean) ** 2))


def _arm(rate: float) -> LinearModel:
    return model_and_gain(load_loop(rate=rate))[0]


def _printed(key_bits: int, controller: object) -> Loop:
    plant = {"type": "linear", "continuous": False, "A": PRINTED_A, "B": PRINTED_B}
    settings = {"cipher": "ideal", "key_bits": key_bits, "plant": plant, "controller": controller}
    return read_loop(settings)  # The note on its chosen bounds is of no use to a reader.


def _threshold(loop: Loop) -> float:
    return key_error_threshold(loop) or 0.0
