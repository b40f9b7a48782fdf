"""Whether the key source can feed the loop."""

from __future__ import annotations

import math

from qec_ros.errors import InputError
from qec_ros.keys.qkd import bbm92, bell
from qec_ros.laws.delay import delayed_radius
from qec_ros.settings.key_needs import bell_flaw
from qec_ros.settings.load import load_settings
from qec_ros.settings.resolve import Loop, resolve
from qec_ros.settings.table import TABLE, Settings


def key_need(settings: Settings) -> float:
    """Return the bits a second that the loop draws from its key source, after `key_stretch`."""
    return settings.cipher_parameters.key_bits_per_step * settings.rate / settings.key_stretch


def shortage(settings: Settings, loop: Loop | None = None) -> str | None:
    """Say by how much `key_link_rate` falls short and what would fit, if it does fall short.

    Given the `loop`, also say what a lower rate would cost it.
    """
    need, supply = key_need(settings), settings.key_link_rate
    if supply is None or need <= supply:
        return None
    highest = settings.rate * supply / need
    fixes = [_lower_rate(loop, highest) if loop else f"lower rate to {_rounded_down(highest):g} Hz"]
    stretch = need * settings.key_stretch / supply
    if stretch <= (TABLE["key_stretch"].most or math.inf):
        fixes.append(
            f"set key_stretch:={math.ceil(stretch)}, which needs identical keys and makes the "
            "secrecy computational"
        )
    return (
        f"the loop needs {need:,.10g} bit/s of key and the link gives {supply:,.10g}, so it would "
        f"run dry and go to its safe command; {'; or '.join(fixes)}"
    )


def abort_reason(settings: Settings) -> str | None:
    """Say why simulated BBM92 is expected to release no key, if it is."""
    if settings.key_source != "bbm92" or settings.cipher == "plain":
        return None
    if settings.amplitudes is None:
        pairs = bell.Pairs.with_error_rate(settings.key_error_rate)
    else:
        pairs = bell.Pairs.with_amplitudes(settings.amplitudes)
    bases = (bell.Z, bell.X)
    pairs = pairs.intercepted(settings.eavesdropper, bases)
    rate = sum(float(pairs.chances(basis)[1:3].sum()) for basis in bases) / 2
    highest = bbm92.highest_error_rate()
    if round(rate, 9) <= highest:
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
    own = {name: getattr(settings, name) for name in settings.given - {"config"}}
    fix = f"lower rate to {rate:g} Hz"
    if loop.plant.section is not None:
        commands = settings.rate * settings.commands_a_step
        rate = float(f"{commands / math.ceil(commands / highest):.6g}")
        own["plant"] = loop.plant.section | {"command_rate": commands}
        fix = f"lower rate to {rate:g} Hz, with a command_rate of {commands:g} in the plant"
    if loop.gain is None or loop.plant.model is None or settings.sealed_law:
        return fix
    try:
        slower = resolve(load_settings(own | {"rate": rate}))
    except InputError as error:
        return f"{fix}, though the loop is then refused ({error})"
    before, after = _time_constant(loop), _time_constant(slower)
    if math.isinf(after):
        return f"{fix}, though the loop is then unstable"
    fix += f", at which an error dies away with a time constant of {after:.2g} s (now {before:.2g})"
    if loop.plant.section is not None and slower.gain is not None and loop.gain[0, 0]:
        fix += f", the arm is {slower.gain[0, 0] / loop.gain[0, 0]:.0%} as stiff"
    return f"{fix}, and the timeout is {slower.settings.timeout:.2g} s (now {settings.timeout:.2g})"


def _time_constant(loop: Loop) -> float:
    assert loop.plant.model is not None
    assert loop.gain is not None
    radius = delayed_radius(loop.plant.model, loop.gain, loop.late_steps)
    return -loop.settings.period / math.log(max(radius, 1e-9)) if radius < 1 else math.inf


def _rounded_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.floor(value / unit) * unit
