"""The key error rate at which a loop stops being mean-square stable, on its stated link.

`key_errors` gives the mean and variance of what a wrong key does. `control.mean_square` does the
rest.
"""

from __future__ import annotations

import numpy as np

from qec_ros.analysis.key_errors import KeyRatio, pair_bias
from qec_ros.config.key_settings import needs_perfect_keys
from qec_ros.config.resolve import Loop
from qec_ros.control.delay import delayed_model
from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.mean_square import NoisyLoop, first_unstable
from qec_ros.errors import InputError

HIGHEST_RATE = 0.5
"""At this error rate the actuator's key is independent of the sensor's."""


def key_error_threshold(loop: Loop, *, up_to: float = HIGHEST_RATE) -> float | None:
    """Find the least rate of delivered key errors at which the loop is mean-square unstable.

    A wrong key makes the actuator multiply by β̂ where the sensor divided by β. Let μ_i and σ_i² be
    the mean and variance of β̂_i / β_i, M = A + B K diag(μ), and N_i = B K e_i e_iᵀ. The loop is
    stable exactly when M⊗M + Σ σ_i² N_i⊗N_i has a spectral radius below 1. More `key_bits` lower
    the threshold, and rounding does not move it.

    200 evenly spaced rates are scanned, and the first unstable one is refined, so a narrow
    unstable band could be missed. With over 48 states and delayed inputs there are 25 rates, and
    with over 160 there are 8. The threshold of loss is found in the same way.

    It counts `link_delay` and `link_loss`, and assumes no saturation. With `amplitudes`, the pairs
    keep their ratios |a| : |d| and |b| : |c| as the rate varies.

    Args:
        loop: from `load_loop`.
        up_to: the highest rate to try, as a share of the key bits.

    Returns:
        The rate, as a share of the key bits; `up_to` if the loop is stable that far. It is 0 for a
        loop that is unstable with equal keys, and where the keys must be identical: with `pad`,
        `sealed` or `key_stretch`. It is None for `plain`, and if the model or gain is not known.

    >>> from qec_ros import load_loop
    >>> round(key_error_threshold(load_loop(cipher="ideal")), 6)
    0.177851
    """
    settings = loop.settings
    if needs_perfect_keys(settings):
        return 0.0
    gain = loop.closing_gain
    if settings.cipher == "plain" or loop.plant.model is None or gain is None:
        return None
    delayed = delayed_model(loop.plant.model, settings.delay_steps)
    ratio = _key_ratio(loop)
    return first_unstable(
        lambda rate: NoisyLoop(delayed, gain, settings.link_loss, ratio.moments(rate)),
        HIGHEST_RATE,
        up_to,
    )


def bears_key_errors(loop: Loop) -> bool:
    """Tell whether the loop is mean-square stable at its own rate of delivered key errors."""
    settings, (model, gain) = loop.settings, model_and_gain(loop)
    if not (rate := settings.delivered_key_error_rate):
        return True
    with np.errstate(all="ignore"):
        delayed = delayed_model(model, settings.delay_steps)
        moments = _key_ratio(loop).moments(rate)
        return NoisyLoop(delayed, gain, settings.link_loss, moments).is_stable()


def mean_squares(loop: Loop, steps: int) -> tuple[Array, Array]:
    """Work out the exact mean squares of the state and of the control error, with no simulation.

    Key errors, delay and loss are counted. Rounding, noise, limits and the safe command are not.

    Args:
        loop: from `load_loop`.
        steps: how many to follow, from the initial state.

    Returns:
        E‖x‖² and E‖u − K x‖², each of shape (steps,), in the squares of the plant's units. Where
        outputs are measured, they stand for x in the first. The second is the cipher's error and
        the link's together, against the K x of the step that each input answers.

    Raises:
        InputError: the model or the gain is not known, or there is a `load` or a `set_point`.
    """
    settings, (model, gain) = loop.settings, model_and_gain(loop)
    n, m, delay = model.states, model.inputs, settings.delay_steps
    if np.any(loop.plant.drift):
        raise InputError("mean_squares is for a plant with no load and no set_point")
    key_moments = _key_ratio(loop).moments(settings.delivered_key_error_rate)
    noisy = NoisyLoop(delayed_model(model, delay), gain, settings.link_loss, key_moments)
    miss = noisy.mean[-m:].copy()  # takes the state to the mean of what is sent, less K x
    miss[:, : gain.shape[1]] -= gain
    moment = np.zeros_like(noisy.mean)
    moment[:n, :n] = np.outer(loop.plant.initial_state, loop.plant.initial_state)
    states, errors = np.zeros((2, steps))
    with np.errstate(all="ignore"):
        for step in range(steps):
            noise = noisy.noise(moment)
            states[step] = moment.diagonal()[: loop.plant.judged].sum()
            if step + delay < steps:
                errors[step + delay] = np.trace(miss @ moment @ miss.T + noise)
            moment = noisy.mean @ moment @ noisy.mean.T + noisy.entry @ noise @ noisy.entry.T
    return states, errors


def model_and_gain(loop: Loop) -> tuple[LinearModel, Array]:
    """Return the loop's model and gain, or refuse a loop that lacks one."""
    if loop.plant.leader:
        raise InputError("plant: a leader has no linear model; make one run, in physics")
    if loop.plant.model is None:
        raise InputError("plant: its dynamics are not known; give it a urdf, or give A and B")
    if (gain := loop.closing_gain) is None:
        raise InputError("gain: is not known on the robot's side; give gain or controller")
    return loop.plant.model, gain


def _key_ratio(loop: Loop) -> KeyRatio:
    return KeyRatio(loop.settings.cipher_parameters, pair_bias(loop.settings))
