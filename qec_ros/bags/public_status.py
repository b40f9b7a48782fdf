"""What a recording may hold of a node's status. docs/security.md lists it."""

from __future__ import annotations

import re

from qec_ros.bags.diagnostics import NodeStatus
from qec_ros.loop.faults import Fault
from qec_ros.settings.table import CONTROLLER, KEY_SOURCE, RECORDER

_BLIND_NODES = (CONTROLLER, KEY_SOURCE, RECORDER)
"""These know nothing of the plant, so all that they say is public."""
PUBLIC_FAULTS = (
    *(Fault.BAD_TAG, Fault.BAD_WORDS, Fault.FAILED_CHECK, Fault.MALFORMED, Fault.OTHER_SESSION),
    *(Fault.REPEATED, Fault.REPLAYED, Fault.WRONG_SETTINGS, Fault.WRONG_VERSION, Fault.LATE),
    *(Fault.LINK_TOO_LOSSY, Fault.LINK_TOO_SLOW, Fault.MISSED_STEPS, Fault.STALE, Fault.KEY_LOST),
    *(Fault.NO_KEY, Fault.UNKNOWN_KEY, Fault.SATURATED, Fault.CLAMPED, Fault.SAFE_STOPS),
)
_FIGURES = (
    *("cipher", "key_bits", "bandwidth_bits", "alpha", "state_bounds", "gain_bounds", "rate"),
    *("link_delay", "link_loss", "max_missed_steps", "delay_tolerance", "frames", "steps"),
    *("commands", "key_steps_left", "safe", "round_trip", "jitter", "loss", *PUBLIC_FAULTS),
)
_WELL = re.compile(r"running|moving|passing commands on")
_UNWELL = re.compile(
    r"safe command(: (no good command|no command has come yet|the link is too slow))?"
    r"|waiting for (key|usable joint_states|the (actuator|controller|recorder|loop))"
)


def public_status(status: NodeStatus) -> NodeStatus:
    """Return the status with only fixed phrases, and the figures that say nothing of the motion."""
    if status.name in _BLIND_NODES:
        return status
    faults = [fault.value for fault in PUBLIC_FAULTS if f"; {fault.value}: " in status.message]
    if found := _WELL.match(status.message):
        level, state = int(bool(faults)), found[0]
    else:
        found = _UNWELL.match(status.message)
        level, state = status.level, found[0] if found else "not running"
    figures = {name: value for name, value in status.values.items() if name in _FIGURES}
    return status._replace(level=level, message="; ".join([state, *faults]), values=figures)
