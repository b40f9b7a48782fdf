"""Run the loop offline: once, many times, or many times at each value of a setting. Needs no ROS.

With one seed, a single run's trace equals that of `qec run lockstep:=true`. A duration of 0 means
10 s here. An unstable loop needs allow_unstable:=true, except in a sweep. An arm is its linear
model, unless --physics runs it in MuJoCo. A leader is always run with its follower in MuJoCo.

examples: qec simulate seed:=1 trace:=run.csv --plot run.png
          qec simulate --physics link_delay:=0.1 --plot joints.png
          qec simulate --runs 1000 cipher:=quantized key_error_rate:=0.2
          qec simulate --sweep key_error_rate=0..0.4 cipher:=quantized --plot sweep.png
          qec simulate --sweep link_delay=0..0.3 link_loss:=0.1
          qec simulate --sweep controller.lqr.R=0.01,0.1,1 --sweep link_loss=0,0.2,0.4
          qec simulate --sweep cipher=plain,ideal,quantized,pad --json
"""

from __future__ import annotations

import argparse
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from qec_ros.analysis.batch import check_size, simulate_runs
from qec_ros.analysis.output import require_new, text_table, to_json
from qec_ros.analysis.physics import (
    NEEDED_FACTORS,
    borne_factors,
    lag_and_error,
    rotor_line,
    simulate_physics,
)
from qec_ros.analysis.simulation import as_linear_model, simulate, steps_of
from qec_ros.analysis.stability import require_stable
from qec_ros.analysis.summary import summary_lines
from qec_ros.analysis.sweep import MAX_POINTS, Point, Sweep, parse_sweep, with_value
from qec_ros.cli.common import add_settings, given_settings, warn
from qec_ros.config.kinds import show
from qec_ros.config.resolve import Loop, read_loop
from qec_ros.errors import InputError, RunError
from qec_ros.faults import Fault
from qec_ros.loop.account import Result
from qec_ros.nodes.bringup.plan import plant_warnings

if TYPE_CHECKING:  # Matplotlib takes longer to import than a run takes.
    from matplotlib.figure import Figure

_TAKEN = (
    *("config", "plant", "controller", "gain", "set_point", "initial_state", "input_limit"),
    *("input_range", "state_bounds", "output_bounds", "rate", "duration", "seed", "cipher"),
    *("bandwidth_bits", "key_bits", "alpha", "privacy_delta", "key_source", "key_error_rate"),
    *("eavesdropper", "link_delay", "link_loss", "allow_unstable", "trace"),
)
_SWEEP_RUNS = 100
_RUN_FIGURES = (
    *("settled_share", "diverged_share", "rms_control_error", "rms_cipher_error"),
    *("rms_link_error", "median_final_size"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take settings, what to sweep, and where the results go."""
    parser.add_argument(
        "--runs", type=int, metavar="N", help=f"runs at once (1, or {_SWEEP_RUNS} in a sweep)"
    )
    parser.add_argument(
        "--sweep",
        action="append",
        metavar="NAME=VALUES",
        help="a setting and its values, as A,B,C or as FIRST..LAST: every whole number for a "
        "setting that is one, and otherwise 11 even steps. NAME may be nested, as in "
        "controller.lqr.R. Give --sweep twice for a map over two settings",
    )
    parser.add_argument(
        "--physics",
        action="store_true",
        help="run an arm in MuJoCo, with its trajectory and its simulated section; with no plant, "
        "the desk arm",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a new .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    add_settings(parser, _TAKEN)


def run(arguments: argparse.Namespace) -> int:
    """Simulate, and print the figures. A single run fails as `qec run` would."""
    settings = given_settings(arguments)
    if arguments.plot:
        from qec_ros.analysis.plots import format_of

        format_of(require_new(arguments.plot))
    if arguments.physics:
        if arguments.sweep or arguments.runs not in (None, 1):
            raise InputError("--physics: makes one run, so leave out --sweep and --runs")
        if not settings.keys() & {"config", "plant", "sealed_law"}:
            settings.setdefault("simulator", "mujoco")  # Which brings the desk arm.
    if arguments.sweep:
        _sweep(arguments, settings)
        return 0
    loop = read_loop(settings)
    require_stable(loop)
    if loop.settings.record is not None:
        warn("record is left out, as only `qec run` has topics")
    if arguments.physics or not loop.plant.arm:
        warn(*plant_warnings(loop))
    if loop.plant.leader and arguments.runs in (None, 1):
        _teleoperation(arguments, loop)
    elif arguments.physics:
        _physics(arguments, loop)
    elif arguments.runs in (None, 1):
        _once(arguments, loop)
    else:
        _many(arguments, loop)
    return 0


def _once(arguments: argparse.Namespace, loop: Loop) -> None:
    with _bar(steps_of(loop.settings)) as bar, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = simulate(loop, progress=bar.update)
    warn(*(str(each.message) for each in caught))
    outcome, gain, steps = result.outcome, np.array(loop.settings.gain), result.account.steps
    errors = outcome.rms_control_error, outcome.rms_cipher_error, outcome.rms_link_error
    assert steps
    figures = {
        "steps": outcome.steps,
        "missed_steps": steps.missed,
        "settled_at": outcome.settled_at,
        "final_size": outcome.last_size,
        "final_state": result.states[-1],
        **{error.__name__: None if loop.law.mpc else error(gain) for error in errors},
        "events": result.events,
        "failure": result.account.failure or None,
    }
    lines = summary_lines(as_linear_model(loop), replace(result.account, link=None), outcome)
    if loop.plant.arm:
        lines.insert(
            0,
            "This is the arm's linear model, coming back to its pose with no trajectory. "
            "--physics runs the whole arm.",
        )
    lines[-1:-1] = _event_lines(result.events)
    print(to_json(figures) if arguments.json else "\n".join(lines), flush=True)
    if arguments.plot:
        from qec_ros.analysis.simulation_plots import plot_run

        _save(arguments, plot_run(loop, result))
    if result.account.failure:
        raise RunError(result.account.failure)


def _physics(arguments: argparse.Namespace, loop: Loop) -> None:
    with _bar(steps_of(loop.settings)) as bar:
        result = simulate_physics(loop, progress=bar.update)
    warn(*result.warnings)
    outcome, borne = result.outcome, {} if result.failure else borne_factors(loop)
    account = result.account
    if not all(borne.get(factor, True) for factor in NEEDED_FACTORS):
        cause = "the loop fails if rotor_inertia is wrong by a factor of two; lower its bandwidth"
        account = replace(account, result=Result.FAILED, cause=cause)
    figures = {
        "steps": outcome.steps,
        "missed_steps": account.steps and account.steps.missed,
        "safe_steps": outcome.safe_steps,
        "joints": result.joints,
        "rms_tracking_error": outcome.rms_states(len(result.joints)),
        "final_positions": result.positions[-1] if len(result.time) else None,
        "events": result.events,
        "rotor_inertia_borne": {f"{factor:g}": works for factor, works in borne.items()},
        "failure": account.failure or None,
    }
    lines = summary_lines(loop, account, outcome)
    lines[-1:-1] = _event_lines(result.events) + ([rotor_line(borne)] if borne else [])
    print(to_json(figures) if arguments.json else "\n".join(lines), flush=True)
    if arguments.plot:
        from qec_ros.analysis.simulation_plots import plot_joints

        assert loop.plant.arm
        motion = result.positions, result.reference, result.commands, result.is_safe
        _save(arguments, plot_joints(loop.plant.arm, result.time, *motion))
    if account.failure:
        raise RunError(account.failure)


def _teleoperation(arguments: argparse.Namespace, loop: Loop) -> None:
    assert loop.plant.leader
    with _bar(steps_of(loop.settings)) as bar:
        result = simulate_physics(loop, progress=bar.update)
    warn(*result.warnings)
    assert result.leader_efforts is not None
    (lag, error), largest = lag_and_error(result), np.abs(result.leader_efforts).max(axis=0)
    figures = {
        "steps": len(result.time),
        "lag": lag,
        "mean_error": error,
        "largest_efforts": largest,
        "events": result.events,
        "failure": result.failure,
    }
    beyond = f"and by a mean of {error:.2g} rad or m beyond that"
    lines = [f"The follower trailed the leader by {1000 * lag:.0f} ms, {beyond}."]
    if loop.plant.leader.force_feedback:
        pairs = zip(loop.plant.leader.joints, largest, strict=True)
        efforts = ", ".join(f"{name} {effort:.3g}" for name, effort in pairs)
        lines.append(f"Largest efforts on the leader, in N m or N: {efforts}.")
    lines += summary_lines(loop, result.account, None)
    lines[-1:-1] = _event_lines(result.events)
    print(to_json(figures) if arguments.json else "\n".join(lines), flush=True)
    if arguments.plot:
        from qec_ros.analysis.simulation_plots import plot_teleoperation

        _save(arguments, plot_teleoperation(loop.plant.leader, result))
    if result.failure:
        raise RunError(result.failure)


def _event_lines(events: dict[str, int]) -> list[str]:
    """Leave out the events that the line of missed steps counts."""
    others = {cause: n for cause, n in events.items() if cause not in (Fault.LATE, Fault.NO_KEY)}
    counts = ", ".join(f"{count} {cause.replace('_', ' ')}" for cause, count in others.items())
    return [f"Events: {counts}."] if others else []


def _many(arguments: argparse.Namespace, loop: Loop) -> None:
    steps = check_size(loop, arguments.runs)
    with _bar(steps) as bar:
        runs = simulate_runs(loop, arguments.runs, progress=bar.update)
    figures = runs.figures()
    if arguments.json:
        print(to_json({"runs": arguments.runs, "steps": steps} | figures))
    else:
        print(
            f"Of {arguments.runs:,} runs of {steps:,} steps, {runs.settled_share:.1%} settled and "
            f"{runs.diverged_share:.1%} diverged.\n"
            f"Control error: {runs.rms_cipher_error:.3g} rms from the cipher, and "
            f"{runs.rms_link_error:.3g} rms from the steps that the link lost.\n"
            f"Size of the last state: median {figures['median_final_size']:.3g}, "
            f"largest {runs.final_sizes.max():.3g}."
        )
    if arguments.plot:
        from qec_ros.analysis.simulation_plots import plot_runs

        _save(arguments, plot_runs(loop, runs))


def _sweep(arguments: argparse.Namespace, settings: dict[str, str]) -> None:
    (name, values), *others = swept = [parse_sweep(text) for text in arguments.sweep]
    names = [each for each, _ in swept]
    if len(names) > 2 or len(set(names)) < len(names):
        raise InputError("--sweep: takes one setting, or two different ones")
    if math.prod(len(each) for _, each in swept) > MAX_POINTS:
        raise InputError(f"--sweep: has more than {MAX_POINTS:,} points")
    runs = _SWEEP_RUNS if arguments.runs is None else arguments.runs
    layers: Sequence[tuple[object, Mapping[str, object]]] = [(None, settings)]
    if others:
        layers = [with_value(settings, names[1], value) for value in others[0][1]]
    sweeps = [(second, Sweep(name, values, layer, runs=runs)) for second, layer in layers]
    loops = [loop for _, sweep in sweeps for loop in sweep.loops]
    warn(
        *dict.fromkeys(
            text for loop in loops if not loop.plant.arm for text in plant_warnings(loop)
        )
    )
    with _bar(sum(sweep.steps for _, sweep in sweeps)) as bar:
        results = [(second, sweep.run(progress=bar.update)) for second, sweep in sweeps]
    rows = [
        _row(point) | ({"second_value": second} if others else {})
        for second, points in results
        for point in points
    ]
    if arguments.json:
        named = dict(zip(("setting", "second_setting"), names, strict=False))
        print(to_json(named | {"runs": runs, "points": rows}))
    else:
        header = [*names, "stable", "threshold", "settled", "diverged", "cipher error", "its bound"]
        print(text_table([*header, "link error", "last size"], [_cells(row) for row in rows]))
        print(
            f"\n{runs:,} runs each. Errors are rms, the bound is for equal keys, and the last "
            "size is a median."
        )
    if arguments.plot:
        from qec_ros.analysis.simulation_plots import plot_map, plot_sweep

        first = loops[0]
        _save(
            arguments,
            plot_map(names, results, first) if others else plot_sweep(first, name, results[0][1]),
        )


def _row(point: Point) -> dict[str, Any]:
    predicted = ("stable", "key_error_threshold", "rms_error_bound", "privacy_delta", "warnings")
    of_the_link = ("delay_margin", "loss_threshold")
    measured = point.runs.figures() if point.runs else dict.fromkeys(_RUN_FIGURES)
    checked = {name: getattr(point.check, name) for name in (*predicted, *of_the_link)}
    return {"value": point.value, **measured, **checked}


def _cells(row: dict[str, Any]) -> list[object]:
    shares = ["no key" if row[name] is None else f"{row[name]:.0%}" for name in _RUN_FIGURES[:2]]
    after = [row[name] for name in ("rms_cipher_error", "rms_error_bound", *_RUN_FIGURES[-2:])]
    swept = [show(row[name])[-40:] for name in ("value", "second_value") if name in row]
    return [*swept, row["stable"], row["key_error_threshold"], *shares, *after]


def _save(arguments: argparse.Namespace, figure: Figure) -> None:
    from qec_ros.analysis.plots import save

    save(figure, arguments.plot)
    if not arguments.json:
        print(f"Wrote {arguments.plot}.")


def _bar(steps: int) -> tqdm[Any]:
    return tqdm(total=steps, unit="step", leave=False, disable=None)
