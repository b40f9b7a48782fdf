"""What a listener could recover from the very bag that a report is about."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from qec_ros.config.secrecy import WHAT_LEAKS
from qec_ros.errors import InputError
from qec_ros.recording.audit.attacks import Audit
from qec_ros.recording.audit.verdict import verdict
from qec_ros.recording.trace_file import TraceFile
from qec_ros.recording.traffic import Frames, Traffic

_MOST_WORDS = 60_000
"""The audit is much slower than the rest of a report, so it gets the start of a long bag."""


def leaks(traffic: Traffic, trace: TraceFile | None) -> list[str]:
    """Attack the longest session as `qec audit` does, and return the verdict's sentences."""
    session = max(traffic.chosen, key=lambda each: each.frames)
    most = _MOST_WORDS // traffic.layout.states

    def batches() -> Iterator[tuple[Frames, Frames]]:
        left = most
        for pair in traffic.batches():
            states, commands = (each[each["session"] == session.identifier][:left] for each in pair)
            yield states, commands
            if not (left := left - len(states)):
                return

    try:
        lines = verdict(Audit(replace(traffic, chosen=[session], batches=batches), {}, trace).run())
    except InputError as error:
        leak = WHAT_LEAKS.get(traffic.layout.cipher, "shows a listener only when the loop runs")
        return [f"The cipher {traffic.layout.cipher} {leak}. That was not measured here: {error}."]
    lines = [line for line in lines if not line.startswith("Give ")]  # Those are the audit's flags.
    if session.frames > most:
        lines.append(f"That is from the first {most:,} frames. qec audit reads them all.")
    return lines
