"""The least bandwidth, and the range of α, that meet an error budget and a privacy target.

Both bounds are solved as they stand. The error bound falls as α grows, and the privacy bound
rises, so at each width the first gives α a floor and the second a ceiling.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import yaml

from qec_ros.analysis.check import Check, check_loop, error_bound
from qec_ros.analysis.stability import refuse_unstable, require_stable
from qec_ros.ciphers import CipherParameters
from qec_ros.ciphers.bounds import alpha_for_privacy, privacy_delta, rms_error_bound
from qec_ros.ciphers.parameters import WORD_BITS, word_width
from qec_ros.config import values
from qec_ros.config.kinds import show
from qec_ros.config.load import load_settings
from qec_ros.config.loop_file import parse_yaml
from qec_ros.config.resolve import Loop, read_loop
from qec_ros.config.secrecy import refuse_idle_settings
from qec_ros.config.table import TABLE, USER_SETTINGS
from qec_ros.errors import InputError, RunError, named


class _Dumper(yaml.SafeDumper):
    """Quotes only what YAML's syntax needs quoted, as a loop file's scalars are read as text."""

    yaml_implicit_resolvers = {}  # noqa: RUF012 (PyYAML declares it)


def loop_text(settings: Mapping[str, object]) -> str:
    """Return YAML that loads as these settings, in the order of the settings table."""
    ordered = {name: _as_text(settings[name]) for name in USER_SETTINGS if name in settings}
    return "".join(
        yaml.dump(
            {name: value},
            Dumper=_Dumper,
            default_flow_style=False if isinstance(value, str) else None,
            sort_keys=False,
            width=100,
        )
        for name, value in ordered.items()
    )


def _as_text(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _as_text(entry) for name, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [_as_text(entry) for entry in value]
    return show(value)


_WIDTHS = WORD_BITS["quantized"]
_LEAST_ALPHA = float(TABLE["alpha"].least or 0)


@dataclass(frozen=True)
class Design:
    """A loop that meets the targets.

    Attributes:
        bandwidth_bits: the least that does. Only `sealed` and `quantized` have a choice.
        alpha_range: every α from the first to the second meets both, at that bandwidth.
        alpha: the one in `loop_file`, near the middle, so that both targets have a margin.
        loop_file: YAML for `config`, with all the settings that were given.
        check: the figures of the loop that `loop_file` loads as.
    """

    bandwidth_bits: int
    alpha_range: tuple[float, float] | None
    alpha: float | None
    loop_file: str
    check: Check


class NoDesign(InputError):
    """No loop meets the targets of `design_loop`.

    Attributes:
        relax: new values for `error_budget`, `privacy_delta` or `bandwidth_bits`. Any one of them
            would be enough.
    """

    def __init__(self, message: str, relax: dict[str, float]) -> None:
        super().__init__(message)
        self.relax = relax


def design_loop(error_budget: float, **settings: object) -> Design:
    """Find the narrowest words that meet an error budget and a privacy target.

    Args:
        error_budget: the largest `rms_error_bound` to accept, in the unit of the plant's input.
        **settings: as for `load_loop`. `privacy_delta` is the privacy target, for `quantized`.
            `bandwidth_bits`, given here and not in a loop file, is the most that may be used.

    Returns:
        The width, α, and the text of a loop file that has been loaded and checked.

    Raises:
        NoDesign: no width meets the targets.
        InputError: a setting is refused, or the loop is unstable.

    >>> design = design_loop(0.1, cipher="quantized", privacy_delta=0.1)
    >>> design.bandwidth_bits, design.check.rms_error_bound <= 0.1
    (28, True)
    """
    with named("error budget"):
        if not (budget := values.number(error_budget)) > 0:
            raise InputError("must be above 0")
    if "alpha" in settings:
        raise InputError("alpha: is what the design finds; give privacy_delta, or leave it out")
    given = load_settings(settings)
    refuse_idle_settings(given)
    kept = {name: getattr(given, name) for name in USER_SETTINGS if name in given.given}
    for name in ("config", "alpha", "bandwidth_bits"):
        kept.pop(name, None)
    target = given.privacy_delta
    if target is not None and target >= 1:
        raise InputError("privacy_delta: must be below 1, as 1 guarantees nothing")
    most = given.bandwidth_bits if "bandwidth_bits" in settings else None
    widest = word_width(given.cipher, most or WORD_BITS[given.cipher][-1])
    if given.cipher != "quantized":
        return _narrowest(kept | {"cipher": given.cipher}, budget, widest)
    p = read_loop(kept | {"privacy_delta": None}).settings.cipher_parameters
    bounds = _Bounds(p, budget, target, given.privacy_zeta)
    width = bounds.least_width()
    if width is None or width > widest:
        raise bounds.refusal(widest, width)
    high = bounds.highest_alpha(width)
    low = bounds.lowest_alpha(width, high)
    # A smaller α takes more key errors, so the floor may be stable where the middle is not.
    for alpha in (_short_between(low, math.sqrt(low * high), high), low):
        chosen = {"bandwidth_bits": width, "alpha": alpha}
        text, check = _written(kept | chosen, budget)
        if check.stable is not False:
            break
    refuse_unstable(read_loop(parse_yaml(text)), check.instability)
    return Design(width, (low, high), alpha, text, check)


def _narrowest(settings: dict[str, Any], budget: float, widest: int) -> Design:
    """Design for a cipher that has no α. The gain is rounded, so each width is another loop."""
    full = read_loop(settings)
    require_stable(full)
    cipher, widths = full.settings.cipher, WORD_BITS[full.settings.cipher]
    if len(widths) > 1 and full.gain is None:
        raise InputError("gain: is not known on this side; design with the whole loop")
    errors: dict[int, float] = {}
    for width in widths:
        chosen = settings | ({"bandwidth_bits": width} if len(widths) > 1 else {})
        # A compiled controller may get other filters at another width, so it has to be tried.
        errors[width] = 0.0 if full.compiled else _estimate(full, width)
        if errors[width] <= budget:
            try:
                require_stable(loop := read_loop(chosen))
                errors[width] = error_bound(loop) or 0.0
            except InputError:
                del errors[width]
        if errors.get(width, math.inf) <= budget:
            if width <= widest:
                return Design(width, None, None, *_written(chosen, budget))
            break
    relax: dict[str, float] = {}
    if within := [error for width, error in errors.items() if width <= widest]:
        relax["error_budget"] = _rounded_up(min(within))
    if errors[max(errors)] <= budget:
        relax["bandwidth_bits"] = max(errors)
    names = {"error_budget": "the error budget", "bandwidth_bits": "bandwidth_bits"}
    advice = ", or ".join(f"{names[name]} to {value:g}" for name, value in relax.items())
    raise NoDesign(
        f"the {cipher} cipher misses the error budget within {widest} bits a word. Raise "
        f"{advice or 'bandwidth_bits'}, or tighten state_bounds",
        relax,
    )


def _estimate(loop: Loop, width: int) -> float:
    parameters = replace(loop.settings.cipher_parameters, bandwidth_bits=width)
    return rms_error_bound(parameters, loop.stated_gain)


def _written(settings: dict[str, Any], budget: float) -> tuple[str, Check]:
    """Return the loop file, and the figures of what it really loads as."""
    text = f"# From qec design, for an rms control error of at most {budget:g}.\n"
    text += loop_text({"cipher": settings["cipher"]} | settings)
    check = check_loop(read_loop(parse_yaml(text)))
    target = settings.get("privacy_delta")
    if (check.rms_error_bound or 0) > budget or (target and (check.privacy_delta or 1) > target):
        raise RunError("the designed loop misses its targets once loaded; please report this")
    return text, check


@dataclass(frozen=True)
class _Bounds:
    """The two bounds of one loop, as the width and α vary."""

    parameters: CipherParameters
    budget: float
    target: float | None
    zeta: float

    def error(self, width: int, alpha: float) -> float:
        return rms_error_bound(replace(self.parameters, bandwidth_bits=width, alpha=alpha))

    def highest_alpha(self, width: int) -> float:
        if self.target is None:
            return 1.0
        return alpha_for_privacy(self.target, self.zeta, self.parameters.state_bounds, width)

    def lowest_alpha(self, width: int, high: float) -> float:
        return _least(lambda alpha: self.error(width, alpha) <= self.budget, _LEAST_ALPHA, high)

    def least_error(self, width: int) -> float:
        alpha = self.highest_alpha(width)
        return self.error(width, alpha) if alpha >= _LEAST_ALPHA else math.inf

    def least_width(self) -> int | None:
        return next((width for width in _WIDTHS if self.least_error(width) <= self.budget), None)

    def refusal(self, widest: int, needed: int | None) -> NoDesign:
        """Find how far each target alone must give way for a design within `widest` bits."""
        relax: dict[str, float] = {}
        advice = []
        error = min(map(self.least_error, range(_WIDTHS[0], widest + 1)))
        if error < math.inf:
            relax["error_budget"] = budget = _rounded_up(error)
            advice.append(f"the error budget to {budget:g} ({budget / self.budget:.3g} times)")
        if self.target is not None and (delta := self._least_delta(widest)) < 1:
            relax["privacy_delta"] = delta
            advice.append(f"privacy_delta to {delta:g} ({delta / self.target:.3g} times)")
        if needed is not None:
            relax["bandwidth_bits"] = needed
            advice.append(f"bandwidth_bits to {needed}")
        message = f"no design within {widest} bits a word meets the targets. "
        message += f"Raise {', or '.join(advice) or 'both the error budget and privacy_delta'}"
        if advice and self.target is not None and "privacy_delta" not in relax:
            enough = self.error(widest, 1.0) <= self.budget
            message += ". No privacy_delta below 1 is enough" + (
                ", but leaving it out is" if enough else ", and nor is leaving it out"
            )
        return NoDesign(message, relax)

    def _least_delta(self, widest: int) -> float:
        deltas = [1.0]
        for width in range(_WIDTHS[0], widest + 1):
            if self.error(width, 1.0) <= self.budget:
                alpha = self.lowest_alpha(width, 1.0)
                p = replace(self.parameters, bandwidth_bits=width, alpha=alpha)
                deltas.append(_rounded_up(privacy_delta(p, self.zeta) or 1.0))
        return min(deltas)


def _least(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Return the least number from `low` on at which `holds`, given that it does at `high`."""
    if holds(low):
        return low
    while low < (middle := math.sqrt(low * high)) < high:
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _short_between(low: float, value: float, high: float) -> float:
    shortened = (float(f"{value:.{digits}g}") for digits in range(3, 18))
    return next((short for short in shortened if low <= short <= high), high)


def _rounded_up(value: float) -> float:
    """Round up to three digits, so that the advice holds as it is printed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value * (1 + 1e-9) / unit) * unit:.3g}")
