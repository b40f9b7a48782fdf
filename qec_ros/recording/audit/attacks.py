"""Runs every attack on one session, and gathers what each has found."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from qec_ros.control.description import names_or_numbers
from qec_ros.control.linear import Array, LinearModel
from qec_ros.errors import InputError
from qec_ros.recording.audit import n4sid
from qec_ros.recording.audit.evidence import KeyRange
from qec_ros.recording.audit.gain import FoundGain, estimate_gains
from qec_ros.recording.audit.knowledge import Knowledge, gather_knowledge
from qec_ros.recording.audit.listener import Stretch, listen
from qec_ros.recording.audit.scoring import Scorer, gain_errors, gain_in_trace
from qec_ros.recording.series import Envelope
from qec_ros.recording.trace_file import TraceFile
from qec_ros.recording.traffic import Traffic

_LEAST_FRAMES = 10
_N4SID_STEPS = 400
_SAME_GAIN = 0.02


@dataclass
class Finding:
    """One estimate's scores: its relative error, and that of a guess made without the ciphertext.

    Both are None with no trace, or where the truth is zero throughout.
    """

    error: float | None = None
    guess_error: float | None = None


@dataclass
class SizeFinding(Finding):
    """`peak` is a state's greatest estimated size; below `resolution`, rounding hides it."""

    peak: float = 0.0
    resolution: float = 0.0


@dataclass
class TrajectoryFinding(Finding):
    """`model` says where the plant's model is from; `first_state` is the estimate's start.

    Each group of states that moves independently of the others has an unknown sign.
    """

    model: str = ""
    first_state: Array | None = None
    unknown_signs: int = 0


@dataclass
class GainFinding(Finding):
    """`found` lists the gains in use, in turn. The first is scored against `truth`.

    It is empty where the gain is masked. What is scored is then a gain of zero.
    """

    found: list[FoundGain] = field(default_factory=list)
    truth: Array | None = None
    truth_from: str | None = None


@dataclass
class N4sidFinding(Finding):
    """The paper's test on the first `steps`. Its error is the mean of each step's own."""

    steps: int = 0
    model: Array | None = None


@dataclass
class Findings:
    """What a listener learns. An attack that could not be run is None.

    Attributes:
        cipher: the one in the recording.
        frames, duration: how many state frames were read, and over how many seconds.
        readable_share: the share of the state words that say something about their state.
        scored_frames: the frames that have a row in the trace; None with no trace.
        sizes: the estimate of each state's size, with no model. Like the next three, it has a
            relative `error`, and the `guess_error` of a guess without the ciphertext.
        trajectory: the estimate of the whole state, with a model of the closed loop.
        gain: the estimate of K, from comparing the two hops.
        n4sid: the paper's own test, by subspace identification.
        warnings: what limited the audit.
        names: of the encrypted signals, in the order of `sizes`.
    """

    cipher: str
    frames: int = 0
    duration: float = 0.0
    readable_share: float = 0.0
    scored_frames: int | None = None
    sizes: list[SizeFinding] = field(default_factory=list)
    trajectory: TrajectoryFinding | None = None
    gain: GainFinding | None = None
    n4sid: N4sidFinding | None = None
    warnings: list[str] = field(default_factory=list)
    names: tuple[str, ...] = ()


class Audit:
    """Audits the one chosen session of `traffic`. Settings in `arguments` add to the bag's.

    Attributes:
        sizes, states, truth, n4sid_states: curves over time, for plots.
    """

    def __init__(
        self, traffic: Traffic, arguments: Mapping[str, object], trace: TraceFile | None = None
    ) -> None:
        if traffic.topics[0] is None:
            raise InputError(f"{traffic.name} has commands only; record state_ciphertext too")
        if (frames := traffic.chosen[0].frames) < _LEAST_FRAMES:
            raise InputError(f"an audit needs {_LEAST_FRAMES} state frames or more, not {frames}")
        self._traffic, self._trace = traffic, trace
        self._knowledge = gather_knowledge(traffic, arguments)
        letter = trace.letter_of_states() if trace else "x"
        names = names_or_numbers(self._knowledge.names, letter, traffic.layout.states)
        self.findings = Findings(traffic.layout.cipher, names=names)
        self.findings.warnings += [*traffic.warnings, *self._knowledge.warnings]
        self.sizes, self.states, self.truth, self.n4sid_states = (
            Envelope(traffic.layout.states) for _ in range(4)
        )

    def run(self, on_stretch: Callable[[Stretch], None] = lambda _: None) -> Findings:
        """Attack, and score if there is a trace. `on_stretch` gets the estimates as they come."""
        traffic, knowledge, findings = self._traffic, self._knowledge, self.findings
        gains = []
        if traffic.topics[1] is not None and knowledge.scales_agree:
            gains = estimate_gains(traffic, knowledge.parameters)
            if gains or findings.cipher == "sealed":
                findings.gain = self._gain_finding(gains)
        if len(gains) > 1:
            findings.warnings.append(
                f"the gain changed near step {gains[1].step}; the trajectory assumes the first"
            )
        closed_loop = _closed_loop(knowledge, gains)
        if closed_loop and knowledge.delay_steps and findings.cipher in ("ideal", "quantized"):
            findings.warnings.append(
                "the trajectory's model leaves out link_delay, so a listener can do better"
            )
        stretches = listen(traffic, knowledge, closed_loop)
        first = next(stretches)
        scorer = Scorer(self._trace, traffic, knowledge, first) if self._trace else None
        peaks, readable = np.zeros(traffic.layout.states), 0.0
        for stretch in itertools.chain([first], stretches):
            on_stretch(stretch)
            truth, signs = scorer.add(stretch) if scorer else (None, np.ones(len(peaks)))
            if stretch is first:
                findings.n4sid = self._n4sid_finding(first, truth)
            self.sizes.add(stretch.times, stretch.sizes)
            if stretch.states is not None:
                self.states.add(stretch.times, signs * stretch.states)
            if truth is not None:
                self.truth.add(stretch.times, truth)
            peaks = np.maximum(peaks, stretch.sizes.max(axis=0, initial=0))
            readable += np.isfinite(stretch.words).sum() / len(peaks)
            findings.frames += len(stretch.times)
            findings.duration = float(stretch.times.max(initial=findings.duration))
        findings.readable_share = float(readable / findings.frames)
        self._state_findings(peaks, first, scorer)
        return findings

    def _state_findings(self, peaks: Array, first: Stretch, scorer: Scorer | None) -> None:
        findings, keys = self.findings, KeyRange.of(self._knowledge.parameters)
        floors = np.sqrt(6) * keys.rounding * keys.highest[:, 0]
        for i, (peak, floor) in enumerate(zip(peaks.tolist(), floors.tolist(), strict=True)):
            errors = scorer.size_errors(i) if scorer else (None, None)
            findings.sizes.append(SizeFinding(*errors, peak, floor))
        if first.states is not None:
            model = "given" if self._knowledge.loop_given else "default arm"
            errors = scorer.trajectory_errors() if scorer else (None, None)
            signs = len(set(first.sign_groups[0].tolist()) - {0})
            model = "none needed" if findings.cipher == "plain" else model
            findings.trajectory = TrajectoryFinding(*errors, model, first.states[0], signs)
        if scorer:
            findings.scored_frames = scorer.steps
            if scorer.steps < 0.9 * findings.frames:
                findings.warnings.append(
                    f"the trace covers only {scorer.steps} of the {findings.frames} frames"
                )

    def _gain_finding(self, gains: list[FoundGain]) -> GainFinding:
        finding, knowledge = GainFinding(found=gains), self._knowledge
        if self._trace is None:
            return finding
        if knowledge.loop_given and knowledge.gain is not None:
            finding.truth, finding.truth_from = knowledge.gain, "settings"
            if gains and not _agrees(gains[0], knowledge.gain):
                self.findings.warnings.append(
                    "the gain on the wire is not the stated one; if the run had other settings, "
                    "such as link_delay or link_loss, give them here too"
                )
        else:
            fitted = gain_in_trace(self._trace, knowledge.delay_steps)
            # A good fit may still be an inertia times the gain, or be of another step's state.
            is_whole = fitted is not None and len(fitted) == knowledge.parameters.inputs
            if fitted is not None and is_whole and (not gains or _agrees(gains[0], fitted)):
                finding.truth, finding.truth_from = fitted, "trace"
            else:
                self.findings.warnings.append(
                    "the gain is not scored, as the trace's inputs are not that gain times its "
                    "states: they may hold an arm's weight, or come late. Give the run's loop "
                    "with config:=FILE to score it"
                )
        if finding.truth is not None:
            found = gains[0].gain if gains else np.zeros_like(finding.truth)
            errors = gain_errors(found, finding.truth, knowledge)
            finding.error, finding.guess_error = errors
        return finding

    def _n4sid_finding(self, first: Stretch, truth: Array | None) -> N4sidFinding | None:
        """The paper hands its listener the true first state, so only its score has one.

        The guess gets it too, and then holds it or drops to zero, whichever does better.
        """
        layout = self._traffic.layout
        frames = next(states for states, _ in self._traffic.batches() if len(states))
        steps, places, rows = np.intersect1d(frames["step"], first.steps, return_indices=True)
        places, rows = places[:_N4SID_STEPS], rows[:_N4SID_STEPS]
        if len(steps[:_N4SID_STEPS]) < n4sid.least_steps(layout.states):
            return None
        words = np.clip(np.nan_to_num(layout.numbers(frames[places])), -1e100, 1e100)
        finding = N4sidFinding(steps=len(words), model=n4sid.identify(words))
        if truth is None:
            return finding
        x = truth[rows]
        known = np.isfinite(x[:, 0])
        if known.any() and x[known].any():
            start = int(known.argmax())
            estimate = np.zeros_like(x)
            estimate[start:] = n4sid.estimate_states(words, x[start])[: len(x) - start]
            finding.error = min(n4sid.relative_error(estimate[known], x[known]), 1e100)
            held = np.broadcast_to(x[start], x.shape)[known]
            guesses = held, held * (np.arange(len(held)) == 0)[:, None]
            finding.guess_error = min(n4sid.relative_error(guess, x[known]) for guess in guesses)
            self.n4sid_states.add(first.times[rows][start:], estimate[start:])
        return finding


def _agrees(found: FoundGain, gain: Array) -> bool:
    apart, size, doubt = map(np.linalg.norm, (found.gain - gain, gain, found.deviation))
    return bool(apart <= _SAME_GAIN * size + 5 * doubt)


def _closed_loop(knowledge: Knowledge, gains: list[FoundGain]) -> tuple[LinearModel, Array] | None:
    """Return the plant, and the gain on the wire or else the stated one.

    The default arm is assumed only if the wire shows its gain too.
    """
    model, stated = knowledge.model, knowledge.gain
    if model is None:
        return None
    if not gains:
        return (model, stated) if stated is not None and knowledge.loop_given else None
    gain, slack = gains[0].gain, 5 * gains[0].deviation
    if stated is not None and (abs(gain - stated) <= _SAME_GAIN * abs(stated) + slack).all():
        return model, stated
    return (model, gain) if knowledge.loop_given else None
