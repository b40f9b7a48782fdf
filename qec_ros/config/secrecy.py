"""The settings that bear on secrecy. One that would have no effect is refused, never ignored."""

from __future__ import annotations

import shlex

from qec_ros.config.table import Settings
from qec_ros.errors import InputError

PAPER_SETTINGS = {
    "key_bits": ("ideal", "quantized"),
    "alpha": ("quantized",),
    "privacy_delta": ("quantized",),
    "privacy_zeta": ("quantized",),
}
"""The privacy settings of the paper, and the ciphers in which each has an effect."""

SECRECY_SETTINGS = (
    *("cipher", "key_source", "link_domain", "link_keys", "link_peers", "lock_gain", "sealed_law"),
    *("authenticate", "key_managers", "key_stretch", "robot_peers", *PAPER_SETTINGS),
)
"""A loop that dropped one of these would run, and might hide less than was asked."""

WHAT_LEAKS = {
    "plain": "encrypts nothing",
    "ideal": "shows a listener the size of the state, and with a model the motion and the gain",
    "quantized": "shows a listener the size of the state, and with a model the motion and the gain",
    "pad": "hides the state, but shows a listener the gain, and lets the controller change it",
}
"""For each cipher but `sealed`, the end of a sentence that starts with its name."""


def idle_settings(cipher: str) -> set[str]:
    """Return those of the paper's settings that have no effect with this cipher."""
    return {name for name, ciphers in PAPER_SETTINGS.items() if cipher not in ciphers}


def refuse_idle_settings(settings: Settings) -> None:
    """Refuse a setting that bears on secrecy, and would do nothing in this loop."""
    if names := sorted(settings.given & idle_settings(settings.cipher)):
        raise InputError(
            f"{names[0]}: belongs to the paper's cipher, and has no effect with {settings.cipher}. "
            f"Leave it out, or add cipher:=quantized, which {WHAT_LEAKS['quantized']}"
        )
    if settings.cipher == "sealed" and not settings.lock_gain:
        raise InputError(
            "lock_gain: a sealed law has no gain that could be set, so leave this out. To change "
            "the gain, seal the law anew"
        )
    if settings.robot_peers is not None and settings.link_domain is None:
        raise InputError("robot_peers: needs link_domain; without one, use ROS_STATIC_PEERS")


def missing_folder(settings: Settings, side: str) -> InputError:
    """Build the refusal of one side of a sealed loop that is started without its folder."""
    config = f" {shlex.quote(f'config:={settings.config}')}" if settings.config else ""
    domain = 7 if settings.link_domain is None else settings.link_domain
    return InputError(
        "sealed_law: is missing, and a side or a node that is started alone needs one. Seal the "
        f"loop with its settings, as in `qec seal{config} link_domain:={domain} --output law`. "
        f"Then start this with sealed_law:=law/{side}"
    )
