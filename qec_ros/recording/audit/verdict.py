"""The audit's findings as a table, and in plain words."""

from __future__ import annotations

from qec_ros.analysis.output import cell_text, text_table
from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.control.description import names_or_numbers
from qec_ros.recording.audit.attacks import Finding, Findings, GainFinding

_BETTER = 0.8
"""An estimate beats the guess when its error is below this share of the guess's."""
_RESOLVED = 4
"""A state counts as moving when its peak is this many times the rounding's step."""
_SHOWN_ENTRIES = 12


def table(findings: Findings) -> str:
    """Return one row for each estimate, with its scores if there was a trace."""
    rows: list[tuple[str, str, Finding]] = []
    blind = not findings.readable_share
    for name, size in zip(_names(findings), findings.sizes, strict=True):
        found = "nothing" if blind else f"up to {cell_text(size.peak)}"
        rows.append((f"size of {name}, with no model", found, size))
    if (path := findings.trajectory) and path.first_state is not None:
        sign = "±" if path.unknown_signs else ""
        start = "nothing" if blind else f"starts at {sign}{_numbers(path.first_state.tolist())}"
        rows.append((f"trajectory (model: {path.model})", start, path))
    if gain := findings.gain:
        found = _numbers(gain.found[0].gain.ravel().tolist()) if gain.found else "nothing"
        rows.append(("gain, from both links", found, gain))
    if findings.n4sid:
        rows.append(
            ("the paper's N4SID test", f"a model from {findings.n4sid.steps} steps", findings.n4sid)
        )
    if findings.scored_frames is None:
        return text_table(["estimate", "found"], [row[:2] for row in rows])
    scored = [(*row[:2], percent(row[2].error), percent(row[2].guess_error)) for row in rows]
    return text_table(["estimate", "found", "error", "error of a guess"], scored)


def verdict(findings: Findings) -> list[str]:
    """Return the conclusion, a sentence or two on each point."""
    lines = [_on_state(findings)]
    if findings.readable_share and findings.cipher != "plain":
        lines.append(_on_trajectory(findings))
        if findings.n4sid and _misses_the_leak(findings.n4sid, findings):
            lines.append("The paper's N4SID test does no better than a guess: it misses this leak.")
    lines.append(_on_gain(findings.gain, findings.cipher))
    lines.append("Any listener sees when the loop runs, its rate, its pauses and its restarts.")
    if findings.scored_frames is None and findings.readable_share:
        lines.append("Give --trace to score these estimates against the truth.")
    if findings.cipher == "pad":
        lines.append("To hide the gain too, use cipher:=sealed.")
    elif findings.cipher != "sealed":
        lines.append("To hide the state and the gain, use cipher:=sealed.")
    return lines


def percent(share: float | None) -> str:
    """Show a relative error."""
    if share is None:
        return "-"
    if not 1e-5 <= share <= 100:
        return "<0.001%" if share < 1 else ">10,000%"
    return f"{cell_text(100 * share, 2)}%"


def _names(findings: Findings) -> tuple[str, ...]:
    return names_or_numbers(findings.names, "x", len(findings.sizes))


def _within(share: float | None) -> str:
    return percent(share).lstrip("<")


def _beats_guess(finding: Finding) -> bool:
    return finding.error is not None and finding.error < _BETTER * (finding.guess_error or 0)


def _misses_the_leak(test: Finding, findings: Findings) -> bool:
    return (
        test.error is not None and not _beats_guess(test) and any(map(_beats_guess, findings.sizes))
    )


def _on_state(findings: Findings) -> str:
    if findings.cipher == "plain":
        return "Nothing is hidden: the cipher plain sends the state as it is."
    if not findings.readable_share and findings.cipher in PAD_CIPHERS:
        return (
            "The state is hidden: this listener does no better than a guess made without the "
            "ciphertext. Nor can any other, as long as the keys are random, secret and used once. "
            "A recording can't prove that, but this one shows no key reused in consecutive steps."
        )
    if findings.cipher in PAD_CIPHERS:
        return (
            "The state is NOT hidden: pads were used more than once, which opens "
            f"{percent(findings.readable_share)} of the words. Check the key source."
        )
    shown = [(size.error or 0, i) for i, size in enumerate(findings.sizes) if _beats_guess(size)]
    moving = any(size.peak > _RESOLVED * size.resolution for size in findings.sizes)
    if shown:
        error, best = min(shown)
        name, guess_error = _names(findings)[best], findings.sizes[best].guess_error
        return (
            "The state is not hidden. With no key and no model, a listener finds the size of "
            f"{len(shown)} of the {len(findings.sizes)} states, that of {name} to within "
            f"{_within(error)}; a guess is off by {percent(guess_error)}."
        )
    if not moving:
        return (
            "The state stayed too near zero for the words to resolve it, and a listener sees just "
            "that. This cipher shows the size of any larger motion: record one to measure it."
        )
    if findings.scored_frames is None:
        return "The state is not hidden: the size of each state shows, with no key and no model."
    return (
        "On this recording the estimated sizes are no better than a guess. That is no proof of "
        "secrecy: this cipher's words grow with the state."
    )


def _on_trajectory(findings: Findings) -> str:
    path = findings.trajectory
    if path is None:
        return "Give the closed loop with config:=FILE to estimate the whole trajectory too."
    who = "A listener who knows the closed loop"
    signs = "its sign" if path.unknown_signs < 2 else f"{path.unknown_signs} signs"
    if path.error is None:
        return f"{who} also gets an estimate of the whole trajectory, up to {signs}."
    if _beats_guess(path):
        return f"{who} gets the whole trajectory, up to {signs}, to within {_within(path.error)}."
    return (
        "The estimate of the whole trajectory is no better than a guess here. That is no proof of "
        "secrecy: the model may be wrong, or the sign of one joint against another."
    )


def _on_gain(gain: GainFinding | None, cipher: str) -> str:
    if gain is None and cipher == "sealed":
        return "The gain was not estimated, as this bag has no commands."
    if gain is None:
        return "The gain was not estimated here, but it shows to any listener on both links."
    if not gain.found:
        return (
            "The links do not show the gain: its masked entries fit every gain alike, as long as "
            "the masks are random and secret. A gain that qec_ros designed follows from public "
            "settings all the same."
        )
    if cipher == "sealed":
        return (
            "The gain is NOT hidden: its entries show, up to a scale, with no mask. Seal it anew."
        )
    first = gain.found[0]
    if not (first.deviation**2).sum() < 0.01 * (first.gain**2).sum():
        return "The gain shows on the two links, but here the state moved too little to fix it."
    line = "The gain is not hidden: a listener on both links reads it off"
    if gain.error is not None:
        truth = "the stated gain" if gain.truth_from == "settings" else "a fit to the trace"
        line += f", and differs from {truth} by {percent(gain.error)}"
    return f"{line}."


def _numbers(values: list[float]) -> str:
    largest = max(map(abs, values))
    shown = [cell_text(value if abs(value) > 1e-4 * largest else 0.0) for value in values]
    more = ", …" if len(values) > _SHOWN_ENTRIES else ""
    return f"[{', '.join(shown[:_SHOWN_ENTRIES])}{more}]"
