"""What a recording may hold of a node's status. docs/security.md lists it."""

from __future__ import annotations

import re

from qec_ros.bags.diagnostics import NodeStatus
from qec_ros.loop.faults import FRAME_FAULTS, Fault
from qec_ros.settings.table import CONTROLLER, KEY_SOURCE, PUBLIC_SETTINGS, RECORDER

_BLIND_NODES = (CONTROLLER, KEY_SOURCE, RECORDER)
"""These know nothing of the plant, so all that they say is public."""
PUBLIC_FAULTS = (
    *(*FRAME_FAULTS, Fault.LATE),
    *(Fault.LINK_TOO_LOSSY, Fault.LINK_TOO_SLOW, Fault.MISSED_STEPS, Fault.STALE, Fault.KEY_LOST),
    *(Fault.NO_KEY, Fault.UNKNOWN_KEY, Fault.SATURATED, Fault.CLAMPED, Fault.SAFE_STOPS),
)
_FIGURES = (
    *PUBLIC_SETTINGS,
    *("frames", "steps", "commands", "key_steps_left", "safe", "round_trip", "jitter", "loss"),
    *PUBLIC_FAULTS,
)
RUNNING = re.compile(r"running|moving|passing commands on")
"""How the status of a node that is doing its job begins."""
_NOT_RUNNING = re.compile(
    r"safe command(: (no good command|no command has come yet|the link is too slow))?"
    r"|waiting for (key|usable joint_states|the (actuator|controller|recorder|loop))"
)


def public_status(status: NodeStatus) -> NodeStatus:
    """Return the status with only fixed phrases, and the figures that say nothing of the motion."""
    if status.name in _BLIND_NODES:
        return status
    faults = [fault.value for fault in PUBLIC_FAULTS if f"; {fault.value}: " in status.message]
    if found := RUNNING.match(status.message):
        level, state = int(bool(faults)), found[0]
    else:
        found = _NOT_RUNNING.match(status.message)
        level, state = status.level, found[0] if found else "not running"
    figures = {name: value for name, value in status.values.items() if name in _FIGURES}
    return status._replace(level=level, message="; ".join([state, *faults]), values=figures)
