"""Corrections to the paper's ciphers, error bound and privacy, each by computation."""

from __future__ import annotations

import math
import sys
from collections import defaultdict

import numpy as np

from qec_ros import ciphers
from qec_ros.analysis.batch_ciphers import level
from qec_ros.analysis.design import design_loop
from qec_ros.analysis.threshold import model_and_gain
from qec_ros.ciphers import CipherParameters
from qec_ros.ciphers.beta import betas
from qec_ros.ciphers.bounds import privacy_delta, rms_error_bound
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.config.resolve import Loop, load_loop
from qec_ros.lab.paper.finding import Finding
from qec_ros.randomness import random_source


def word_distance(state: float, beta: float, other_beta: float, width: int) -> float:
    """Return the distance between the distributions of one state's word under two β."""
    chances: defaultdict[int, float] = defaultdict(float)
    for sign, key in ((1, beta), (-1, other_beta)):
        # Levels are counted from the middle word, which keeps their digits at any width.
        level = math.copysign(math.expm1(abs(state / key)), state / key) * 2.0 ** (width - 1)
        floor = math.floor(level)
        for word, chance in ((floor, 1 + floor - level), (floor + 1, level - floor)):
            chances[min(word, 2 ** (width - 1) - 1)] += sign * chance
    return sum(map(abs, chances.values())) / 2


def distance_at_bound(parameters: CipherParameters, zeta: float) -> float:
    """Return the distance between the smallest β and β + ζ, for the worst state at its bound."""
    return max(
        word_distance(bound, 1 + offset, 1 + offset + zeta, parameters.word_bits)
        for bound, offset in zip(parameters.state_bounds, parameters.key_offsets, strict=True)
    )


_PRIVATE = CipherParameters("quantized", (2, 10, 20), (32, 32, 8), bandwidth_bits=10, alpha=0.01)


def privacy_bound() -> Finding:
    """Compare both forms of Δ with the exact distance."""
    p = _PRIVATE
    corrected = privacy_delta(p) or 1.0
    return Finding(
        "The privacy Δ divides by the largest state bound.",
        {
            "bounds 2, 10, 20; 10 bits; alpha 0.01: the paper's Δ": (
                corrected * min(p.state_bounds) / max(p.state_bounds)
            ),
            "exact distance": distance_at_bound(p, 1),
            "Δ with the smallest bound": corrected,
        },
    )


def privacy_sign() -> Finding:
    """Take keys from the two far ends of the range, which the paper counts as neighbours."""
    p = _PRIVATE
    far = 2 ** (p.key_bits - 1) + p.key_offsets[0]
    return Finding(
        "The privacy also covers neighbouring keys of opposite sign.",
        {
            "Δ": privacy_delta(p) or 1.0,
            "exact distance between the keys at the range's two ends": word_distance(
                p.state_bounds[0], far, -far, p.word_bits
            ),
        },
    )


def privacy_horizon() -> Finding:
    """Tell two neighbouring keys apart, knowing all else, as differential privacy allows.

    The actuator's input depends on the key too, so the plant carries it into later words. The
    share of runs that rule the other key out is a lower bound on the distance.
    """
    loop = load_loop(cipher="quantized", bandwidth_bits=24, privacy_delta=0.1)
    runs, steps = 20, 500
    ruled_out = np.array([_steps_to_rule_out(loop, steps, seed) for seed in range(runs)])
    return Finding(
        "The privacy Δ holds for the ciphertext of a whole run, of any length.",
        {
            "default arm, 24 bits: Δ": privacy_delta(loop.settings.cipher_parameters) or 1.0,
            f"share of {runs} runs that rule out the wrong key within 5 s": float(
                np.mean(ruled_out[:, 1] < steps)
            ),
            "share that rule out the right key": float(np.mean(ruled_out[:, 0] < steps)),
        },
    )


def corollary() -> Finding:
    """Evaluate the corollary's bandwidth and range of α, as printed and with the ratio inverted."""
    n, bound, delta, error, privacy, zeta, key_bits = 3, 2.0, 30.0, 0.1, 0.1, 1.0, 4
    figures: dict[str, float] = {}
    for name, ratio in (("as printed", privacy / zeta), ("with ζ / Δ", zeta / privacy)):
        first = key_bits + 1 + math.log2(math.sqrt(5 * n) * delta / error)
        width = math.ceil(max(first, math.log2(20 * n * bound * delta**2 * ratio / error**2)))
        exponent = min(bound / 2 ** (key_bits - 1), math.sqrt(privacy * bound / 2**width / zeta))
        figures[f"{name}: bits"] = width
        figures[f"{name}: least alpha"] = 2 * math.sqrt(5 * n) * bound * delta / 2**width / error
        figures[f"{name}: most alpha"] = math.expm1(exponent)
    figures["solved from the two bounds directly: bits"] = design_loop(
        error,
        cipher="quantized",
        privacy_delta=privacy,
        state_bounds=[bound] * n,
        gain=[[-30, -26, -4]],
        gain_bounds=[delta] * n,
    ).bandwidth_bits
    return Finding("The corollary's second bound on the bandwidth has Δ / ζ.", figures)


def command_link() -> Finding:
    """Count the bits that the controller sends."""
    figures: dict[str, float] = {}
    for inputs in (1, 2):
        p = CipherParameters("quantized", (1, 1, 1), (1, 1, 1), inputs, bandwidth_bits=16)
        payload = ciphers.make_encryptor(p).encrypt([0.0] * 3, bytes(2))
        command = ciphers.make_evaluator(p, np.ones((inputs, 3))).evaluate(payload)
        figures[f"bits to the actuator with w = 16, n = 3, m = {inputs}"] = 8 * len(command)
    return Finding("The link to the actuator carries w bits.", figures)


def top_word() -> Finding:
    """Round the top of the range."""
    width = 8
    return Finding(
        "The quantizer covers every value from 1/2 to 2.",
        {
            "the word for 2, at 8 bits": float(level(np.log(np.array([2.0])), width)[0]),
            "the largest word of 8 bits": 2**width - 1,
        },
    )


def error_bound() -> Finding:
    """Hold many states at wide bounds, where the clamp at the top word biases each one alike."""
    n, width = 256, 8
    p = CipherParameters("quantized", [1e4] * n, [1] * n, bandwidth_bits=width)
    random = random_source(1, "correction")
    encrypt = ciphers.make_encryptor(p, random_source(1, "sensor")).encrypt
    evaluate = ciphers.make_evaluator(p, [[1] * n], random_source(1, "controller")).evaluate
    decrypt = ciphers.make_decryptor(p).decrypt
    keys = [random(p.key_bits_per_step // 8) for _ in range(100)]
    errors = [decrypt(evaluate(encrypt(p.state_bounds, key)), key)[0] - n * 1e4 for key in keys]
    largest = 2 ** (p.key_bits - 1) + p.key_offsets[0]
    return Finding(
        "The rms error is at most sqrt(5 Σ (β δ)²) / 2^w, up to smaller terms.",
        {
            "256 states at bounds of 10,000; 8 bits: the paper's bound": (
                math.sqrt(5 * n) * largest / 2**width
            ),
            "measured rms error": float(np.sqrt(np.mean(np.square(errors)))),
            "our rms_error_bound": rms_error_bound(p),
        },
    )


def overflow() -> Finding:
    """Find where the controller's power leaves float64."""
    gain = abs(model_and_gain(load_loop())[1][0, 0])
    return Finding(
        "The ideal cipher works on all real states.",
        {
            "K x / β above which c^K overflows": math.log(sys.float_info.max),
            "-K x / β above which it starts to lose digits": -math.log(sys.float_info.min),
            "that angle on the default arm with β = 1, in rad": (
                -math.log(sys.float_info.min) / float(gain)
            ),
        },
    )


def _steps_to_rule_out(loop: Loop, steps: int, seed: int) -> list[int]:
    """Return the first step whose words are impossible, for the right first key and a neighbour."""
    model, gain = model_and_gain(loop)
    p = loop.settings.cipher_parameters
    encrypt = ciphers.make_encryptor(p, random_source(seed, "sensor")).encrypt
    evaluate = ciphers.make_evaluator(p, gain, random_source(seed, "controller")).evaluate
    decrypt = ciphers.make_decryptor(p).decrypt
    words = np.random.default_rng(seed).integers(2**p.key_bits, size=(steps, p.states)).tolist()
    states, found = [np.array(loop.plant.initial_state)] * 2, [steps, steps]
    for step, right in enumerate(words):
        other = right if step else [right[0] ^ 1, *right[1:]]
        keys = [pack(key, p.key_bits) for key in (right, other)]
        payload = encrypt(states[0].tolist(), keys[0])
        seen, command = unpack(payload, p.states, p.word_bits), evaluate(payload)
        for guess, key in enumerate(keys):
            levels = level(states[guess] / betas(key, p.key_bits, p.key_offsets), p.word_bits)
            if np.abs(levels - seen).max() > 1 + 1e-6:
                found[guess] = min(found[guess], step)
            states[guess] = model.step(states[guess], decrypt(command, key))
    return found
