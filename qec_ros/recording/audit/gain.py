"""The gain, from a state frame and its answer. The key cancels between the two; a mask stays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qec_ros.ciphers import CipherParameters
from qec_ros.ciphers.field import Field
from qec_ros.ciphers.fixed_point import ONE_SCALE, has_short_words
from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.control.linear import Array
from qec_ros.recording.audit.evidence import KeyRange
from qec_ros.recording.audit.words import exponents
from qec_ros.recording.traffic import Frames, Layout, Pairing, Traffic

_PIECE = 64
_MOST_GAINS = 20
_FLOAT_NOISE = 1e-9


@dataclass
class Fit:
    """The least-squares line d = slope · y through 0, for each entry of the gain.

    Attributes:
        step: the first step that it covers.
        products, squares: Σ y d and Σ y².
        noise: the standard deviation of d's rounding.
    """

    step: int
    products: Array
    squares: Array
    noise: float

    @property
    def slope(self) -> Array:
        """Of shape (inputs, states); 0 for a state that never left 0."""
        slope: Array = self.products / np.maximum(self.squares, 1e-300)
        return slope

    @property
    def doubt(self) -> Array:
        """The slope's standard deviation."""
        doubt: Array = self.noise / np.sqrt(np.maximum(self.squares, 1e-300))
        return np.where(self.squares > 0, doubt + _FLOAT_NOISE * np.abs(self.slope), np.inf)


@dataclass(frozen=True)
class FoundGain:
    """A gain that was in use from `step` on, and the standard deviation of each entry."""

    step: int
    gain: Array
    deviation: Array


def estimate_gains(traffic: Traffic, parameters: CipherParameters) -> list[FoundGain]:
    """Return the gains that the controller used, in turn."""
    pairing, fits = Pairing(traffic.layout), list[Fit]()
    for batch in traffic.batches():
        for fit in _fit_pieces(traffic.layout, parameters, *pairing.add(*batch)):
            last = fits[-1] if fits else None
            if last and (np.abs(fit.slope - last.slope) <= 8 * (fit.doubt + last.doubt)).all():
                last.products += fit.products
                last.squares += fit.squares
            elif len(fits) < _MOST_GAINS:
                fits.append(fit)
    scale = np.array(parameters.gain_bounds) if parameters.cipher == "quantized" else 1.0
    return [FoundGain(fit.step, scale * fit.slope, scale * fit.doubt) for fit in fits]


def _fit_pieces(
    layout: Layout, parameters: CipherParameters, states: Frames, commands: Frames
) -> Iterator[Fit]:
    """Fit a few frames at a time. A piece that no one gain explains is left out."""
    order = np.argsort(states["step"])
    states, commands = states[order], commands[order]
    if has_short_words(parameters):  # Even with no mask, a word would show only a mantissa.
        return
    if layout.cipher in PAD_CIPHERS:
        yield from _pad_ratios(layout, parameters, states[::_PIECE], commands[::_PIECE])
        return
    noise = KeyRange.of(parameters).rounding
    y = exponents(layout, states)[:, None]
    d = exponents(layout, commands, command=True).reshape(-1, layout.inputs, layout.states)
    for start in range(0, len(y), _PIECE):
        ys, ds = y[start : start + _PIECE], d[start : start + _PIECE]
        fit = Fit(int(states["step"][start]), (ys * ds).sum(axis=0), (ys**2).sum(axis=0), noise)
        allowed = 10 * noise * (1 + np.abs(fit.slope)) + _FLOAT_NOISE * np.abs(ds) + 1e-140
        if (np.abs(ds - fit.slope * ys) <= allowed).all():
            yield fit


def _pad_ratios(
    layout: Layout, parameters: CipherParameters, states: Frames, commands: Frames
) -> Iterator[Fit]:
    """Divide a command's words by the state's, which gives the fixed-point gain exactly.

    With `sealed` it gives the masked gain, out of a gain's range unless the masks are weak.
    """
    field, common = Field(layout.word_bits), ONE_SCALE[layout.cipher]
    signed = field.signed
    scale = common.input_scale(parameters) / common.state_limit * np.array(parameters.state_bounds)
    answers = layout.integers(commands, command=True).reshape(-1, layout.inputs, layout.states)
    rows = zip(states["step"], layout.integers(states).tolist(), answers.tolist(), strict=True)
    for step, words, answer in rows:
        if all(word % field.prime for word in words):
            inverses = [pow(word, -1, field.prime) for word in words]
            ratios = [[signed(d * c) for d, c in zip(row, inverses, strict=True)] for row in answer]
            if np.abs(ratios).max() <= common.sum_limit // common.state_limit + 1:
                yield Fit(int(step), ratios / scale, np.ones((1, layout.states)), 0.0)
