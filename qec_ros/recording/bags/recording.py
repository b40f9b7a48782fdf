"""Finds a loop's traffic in a bag. Topics are known by their type, whatever their names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qec_ros.errors import InputError
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.frame_groups import frame_groups
from qec_ros.recording.bags.reader import BagReader
from qec_ros.recording.bags.survey import Said, Survey
from qec_ros.recording.traffic import Frames, Session, Traffic, printable

_REJECTIONS = {
    "malformed": "are malformed",
    "wrong_version": "have a format version that this release does not know",
}


def open_traffic(
    path: Path, namespace: str | None = None, session: int | None = None, *, single: bool = False
) -> Traffic:
    """Survey a bag, and return one loop's traffic.

    `namespace` picks a loop where there are several. `session` counts from 1. Without it, the
    longest session is chosen, and unless `single` all others with the same settings too.
    """
    bag = BagReader(path)
    survey = Survey(bag)
    warnings = [printable(warning) for warning in bag.warnings]
    warnings += [f"{n} frames {_REJECTIONS[why]}" for why, n in survey.rejected.items() if n]
    if not survey.sessions:
        raise InputError(
            f"{path} holds no ciphertext"
            + (f": {'; '.join(warnings)}" if warnings else "")
            + ". Record the topics state_ciphertext and command_ciphertext while the loop runs"
        )
    topics = _choose_topics(survey, namespace, path)
    main_topic = topics[0] or topics[1] or ""
    sessions = [found for key, found in survey.sessions.items() if key[1] == main_topic]
    sessions.sort(key=lambda found: found.first_ns)
    chosen = _choose_sessions(sessions, session, single)
    if session is None and len(chosen) < len(sessions):
        left = sum(found.frames for found in sessions) - sum(found.frames for found in chosen)
        warnings.append(
            f"{left} frames of other sessions are left out; "
            f"--session takes one of the bag's {len(sessions)} by its number"
        )
    said = _said_by(survey, _namespace_of(main_topic))
    longest = max(chosen, key=lambda found: found.frames)
    run = next((run for run in said.runs if run.last_time >= longest.last_ns / 1e9), said.runs[-1])
    return Traffic(
        printable(path.absolute().name),
        topics,
        sessions,
        chosen,
        _announced(said, longest),
        list(said.events.values()),
        run.account(run.last_time),
        warnings,
        lambda: _batches(bag, topics, chosen),
    )


def _namespace_of(topic: str) -> str:
    return "/" + topic.rpartition("/")[0].strip("/")


def _choose_topics(
    survey: Survey, namespace: str | None, path: Path
) -> tuple[str | None, str | None]:
    """Return a state topic, and the command topic that carries the same sessions."""
    states = {topic for command, topic, _, _ in survey.sessions if not command}
    candidates = states or {topic for _, topic, _, _ in survey.sessions}
    wanted = "/" + (namespace or "").strip("/")
    fitting = [t for t in candidates if namespace is None or wanted in (t, _namespace_of(t))]
    if len(fitting) != 1:
        names = {_namespace_of(topic) for topic in candidates}
        listed = printable(
            ", ".join(sorted(names if len(names) == len(candidates) else candidates))
        )
        problem = "holds several loops" if fitting else f"has no loop in {wanted}"
        raise InputError(f"{path} {problem}; choose with --namespace from {listed}")
    if not states:
        return None, fitting[0]
    fitting_sessions = {key[2:] for key in survey.sessions if key[1] == fitting[0]}
    answers: Counter[str] = Counter()
    for key, session in survey.sessions.items():
        if key[0] and key[2:] in fitting_sessions:
            answers[key[1]] += session.frames
    return fitting[0], max(answers, key=answers.__getitem__, default=None)


def _choose_sessions(sessions: list[Session], number: int | None, single: bool) -> list[Session]:
    if number is not None:
        if not 1 <= number <= len(sessions):
            raise InputError(f"--session: must be from 1 to {len(sessions)} for this bag")
        return [sessions[number - 1]]
    longest = max(sessions, key=lambda session: session.frames)
    return [longest] if single else [s for s in sessions if s.layout == longest.layout]


def _said_by(survey: Survey, namespace: str) -> Said:
    """Return the diagnostics of a namespace or, as topics may be remapped, of the only loop."""
    loops = [said for said in survey.said.values() if said.announced]
    only_loop = len(loops) == 1 and len({key[1] for key in survey.sessions if not key[0]}) <= 1
    return loops[0] if only_loop else survey.said.get(namespace, Said())


def _announced(said: Said, session: Session) -> dict[str, str]:
    """Return the settings that were announced for most of a session, or else nearest to it."""
    fitting = [run for run in said.announced if run[2]["cipher"] == session.layout.cipher]
    overlaps = [
        min(end, session.last_ns) - max(start, session.first_ns) for start, end, _ in fitting
    ]
    return fitting[overlaps.index(max(overlaps))][2] if fitting else {}


def _batches(
    bag: BagReader, topics: tuple[str | None, str | None], sessions: list[Session]
) -> Iterator[tuple[Frames, Frames]]:
    layout = sessions[0].layout
    identifiers = np.array([session.identifier for session in sessions], np.uint64)
    messages = bag.messages((message_types.STATE, message_types.COMMAND))
    for groups in frame_groups(messages, Counter()):
        hops = [layout.no_frames(False), layout.no_frames(True)]
        for topic, command, its_layout, frames in groups:
            if topic == topics[command] and its_layout == layout:
                chosen_frames = frames[np.isin(frames["session"], identifiers)]
                hops[command] = np.concatenate((hops[command], chosen_frames))
        states, commands = (f[np.argsort(f["received_ns"], kind="stable")] for f in hops)
        yield states, commands
