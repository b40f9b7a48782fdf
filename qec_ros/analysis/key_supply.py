"""Whether the key source can feed the loop."""

from __future__ import annotations

import math
from dataclasses import replace

from qec_ros.analysis.threshold import model_and_gain
from qec_ros.ciphers import CipherParameters
from qec_ros.ciphers.bounds import rms_error_bound
from qec_ros.ciphers.parameters import WORD_BITS
from qec_ros.ciphers.usable_keys import usable_share
from qec_ros.config.key_settings import bell_flaw
from qec_ros.config.leader_section import has_force_feedback
from qec_ros.config.load import load_settings
from qec_ros.config.resolve import Loop, resolve
from qec_ros.config.table import TABLE, Settings
from qec_ros.control.delay import delayed_radius
from qec_ros.errors import InputError
from qec_ros.keys.qkd import bbm92, bell


def key_need(settings: Settings) -> float:
    """Return the bits a second that the loop draws from its key source, after `key_stretch`."""
    bits = sum(parameters.key_bits_per_step for parameters in _ciphers(settings))
    return bits * settings.rate / settings.key_stretch


def _ciphers(settings: Settings) -> list[CipherParameters]:
    """Return the loop's cipher, and one of the size of its force feedback's, if it has that."""
    first = settings.cipher_parameters
    if not has_force_feedback(settings.plant):
        return [first]
    ones = (1.0,) * first.inputs
    return [first, replace(first, state_bounds=ones, gain_bounds=ones, inputs=first.states)]


def shortage(settings: Settings, loop: Loop | None = None) -> str | None:
    """Say by how much `key_link_rate` falls short and what would fit, if it does fall short.

    Given the `loop`, also say what a lower rate would cost it.
    """
    need, supply = _drawn(settings), settings.key_link_rate
    if supply is None or need <= supply:
        return None
    highest = settings.rate * supply / need
    fixes = [_lower_rate(loop, highest) if loop else f"lower rate to {_rounded_down(highest):g} Hz"]
    if (width := widest_words_that_fit(settings)) is not None:
        fixes.insert(0, _shorter_words(loop, width) if loop else f"set bandwidth_bits:={width}")
    stretch = need * settings.key_stretch / supply
    if stretch <= (TABLE["key_stretch"].most or math.inf):
        fixes.append(
            f"set key_stretch:={math.ceil(stretch)}, which needs identical keys and makes the "
            "secrecy computational"
        )
    return (
        f"the loop needs {round(need, 1):,.10g} bit/s of key and the link gives {supply:,.10g}, so "
        f"it would run dry and go to its safe command; {'; or '.join(fixes)}"
    )


def widest_words_that_fit(settings: Settings) -> int | None:
    """Return the largest `bandwidth_bits` of `sealed` that `key_link_rate` can feed, if any."""
    if settings.cipher != "sealed" or settings.key_link_rate is None:
        return None
    needs = {w: _drawn(replace(settings, bandwidth_bits=w)) for w in WORD_BITS["sealed"]}
    return max((w for w, need in needs.items() if need <= settings.key_link_rate), default=None)


def _drawn(settings: Settings) -> float:
    """Return `key_need` with the slots that are passed over, as a pad is outside its field."""
    return key_need(settings) / min(map(usable_share, _ciphers(settings)))


def _shorter_words(loop: Loop, width: int) -> str:
    fix = f"set bandwidth_bits:={width}"
    if loop.settings.sealed_law or loop.asked is None:
        return f"{fix}, and seal the law anew"
    try:
        shorter = resolve(replace(loop.asked, bandwidth_bits=width))
    except InputError as error:
        return f"{fix}, though the loop is then refused ({error})"
    if shorter.gain is None:
        return fix
    if shorter.plant.model is not None and math.isinf(_time_constant(shorter)):
        return f"{fix}, though the loop is then unstable"
    bound = rms_error_bound(shorter.settings.cipher_parameters, shorter.stated_gain)
    return f"{fix}, at which the rms error bound is {bound:.2g}"


def correction_cost(settings: Settings, measured_rate: float | None = None) -> str | None:
    """Say what simulated BBM92 pays for the raw errors: those measured, or else those expected."""
    if settings.key_source != "bbm92" or settings.cipher == "plain":
        return None
    rate = _raw_error_rate(settings) if measured_rate is None else measured_rate
    left, most = (bbm92.Plan.for_error_rate(each).key_bits for each in (rate, 0))
    if not rate or rate > bbm92.highest_error_rate():
        return None
    return (
        f"BBM92 corrects the {rate:.1%} of raw bits that differ. That costs "
        f"{1 - left / most:.0%} of the key: a million pairs give "
        f"{left / bbm92.PAIRS_PER_BLOCK * 1000:,.0f} kbit, against "
        f"{most / bbm92.PAIRS_PER_BLOCK * 1000:,.0f} with no errors."
    )


def _raw_error_rate(settings: Settings) -> float:
    """Return the share of sifted bits that differ, which an eavesdropper adds to."""
    if settings.amplitudes is None:
        pairs = bell.Pairs.with_error_rate(settings.key_error_rate)
    else:
        pairs = bell.Pairs.with_amplitudes(settings.amplitudes)
    bases = (bell.Z, bell.X)
    pairs = pairs.intercepted(settings.eavesdropper, bases)
    return round(sum(float(pairs.chances(basis)[1:3].sum()) for basis in bases) / 2, 9)


def abort_reason(settings: Settings) -> str | None:
    """Say why simulated BBM92 is expected to release no key, if it is."""
    if settings.key_source != "bbm92" or settings.cipher == "plain":
        return None
    rate, highest = _raw_error_rate(settings), bbm92.highest_error_rate()
    if rate <= highest:
        return None
    return (
        f"BBM92 will measure an error rate near {rate:.1%}, and makes no key above about "
        f"{highest:.1%}, so the plant will not be driven"
    )


def weakness(settings: Settings) -> str | None:
    """Warn of flawed keys, for the ciphers that take them."""
    flaw = bell_flaw(settings)
    return flaw and f"{flaw}, so no claim of secrecy holds; key_source:=bbm92 gives sound keys"


def _lower_rate(loop: Loop, highest: float) -> str:
    """Design the loop again at the rate that fits. An arm's driver keeps its rate of commands."""
    settings, rate = loop.settings, _rounded_down(highest)
    given = {name: getattr(settings, name) for name in settings.given - {"config"}}
    fix = f"lower rate to {rate:g} Hz"
    takes_command_rate = loop.plant.arm and loop.plant.arm.is_supervised
    if takes_command_rate:
        commands = settings.rate * settings.commands_a_step
        rate = float(f"{commands / math.ceil(commands / highest):.6g}")
        given["plant"] = (settings.plant or {}) | {"command_rate": commands}
        fix = f"lower rate to {rate:g} Hz, with a command_rate of {commands:g} in the plant"
    if loop.gain is None or loop.plant.model is None or settings.sealed_law:
        return fix
    try:
        slower = resolve(load_settings(given | {"rate": rate}))
    except InputError as error:
        return f"{fix}, though the loop is then refused ({error})"
    before, after = _time_constant(loop), _time_constant(slower)
    if math.isinf(after):
        return f"{fix}, though the loop is then unstable"
    fix += f", at which an error dies away with a time constant of {after:.2g} s (now {before:.2g})"
    if takes_command_rate and slower.gain is not None and loop.gain[0, 0]:
        fix += f", the arm is {slower.gain[0, 0] / loop.gain[0, 0]:.0%} as stiff"
    return f"{fix}, and the timeout is {slower.settings.timeout:.2g} s (now {settings.timeout:.2g})"


def _time_constant(loop: Loop) -> float:
    radius = delayed_radius(*model_and_gain(loop), loop.late_steps)
    return -loop.settings.period / math.log(max(radius, 1e-9)) if radius < 1 else math.inf


def _rounded_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.floor(value / unit) * unit
