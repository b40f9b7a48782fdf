"""Measure the loop against an unencrypted one, and the ciphers against other encryption.

The contenders take turns within one run. It takes several minutes, on an otherwise idle
machine. Each ratio has a 95% confidence interval.
"""

from __future__ import annotations

import argparse
import os
import platform
import sys

from qec_ros.analysis.output import cell_text, text_table, to_json
from qec_ros.lab.bench.cipher_steps import CipherSteps, measure_cipher_steps
from qec_ros.lab.bench.intervals import CONFIDENCE, LEAST_TURNS, Ratio
from qec_ros.lab.bench.law_step import LawStep, measure_law_step
from qec_ros.lab.bench.loop_figures import ANSWERED_SHARE, RATE, TURN_STEPS, LoopSpeed, WholeArm
from qec_ros.lab.bench.mpc_step import MpcStep, measure_mpc_step
from qec_ros.nodes.bringup.processes import require_ros

_QUICK_ROUNDS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take what to measure, and how to print it."""
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--quick", action="store_true", help="take fewer samples, for a rough idea")
    parser.add_argument(
        "--only", choices=("loop", "ciphers"), help="one half only; the ciphers need no ROS"
    )


def run(arguments: argparse.Namespace) -> int:
    """Measure, and print the figures."""
    loops = steps = law = mpc = None
    if arguments.only != "ciphers":
        require_ros()
        from qec_ros.lab.bench.loop_speed import measure_loop_speed

        if arguments.quick:
            loops = measure_loop_speed(LEAST_TURNS, 2000, _announce, turn_steps=TURN_STEPS // 4)
        else:
            loops = measure_loop_speed(20, 20_000, _announce)
    if arguments.only != "loop":
        rounds = _QUICK_ROUNDS if arguments.quick else 40
        _announce("one step of each cipher")
        steps = measure_cipher_steps(rounds)
        _announce("one step of a compiled controller")
        law = measure_law_step(rounds, with_eclib=not arguments.quick)
        mpc = measure_mpc_step()
    rows = [*(loops.ratios if loops else ()), *(steps.ratios if steps else ())]
    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    if arguments.json:
        figures = {"loop": loops, "ciphers": steps, "controller": law, "mpc": mpc}
        print(to_json({"machine": machine, "ratios": rows} | figures))
        return 0
    parts = [machine, _ratio_table(rows)]
    parts += _loop_tables(loops) if loops else []
    parts += _cipher_tables(steps) if steps else []
    parts += _law_table(law) if law else []
    parts += [_mpc_line(mpc)] if mpc else []
    print("\n\n".join(parts))
    return 0


def _announce(what: str) -> None:
    print(f"measuring {what} ...", file=sys.stderr)


def _ratio_table(rows: list[Ratio]) -> str:
    header = ("what", "cipher", "against", "unit", "ours", "theirs", "ratio")
    cells = [(*(getattr(row, name) for name in header), _interval_text(row)) for row in rows]
    return text_table((*header, f"{CONFIDENCE:.0%} interval"), cells)


def _interval_text(row: Ratio) -> str | None:
    if row.interval is None:
        return None
    return f"{cell_text(row.interval.low)} to {cell_text(row.interval.high)}"


def _loop_tables(loops: LoopSpeed) -> list[str]:
    pace = [
        (name, p.median_ms, p.p99_ms, p.cpu_ms_per_step, p.first_command_s)
        for name, p in loops.pace.items()
    ]
    rates = [(name, r.before_stale, r.within_one_step) for name, r in loops.highest_rate.items()]
    memory = [
        (name, role, size, used.growth_megabytes[role], used.steps)
        for name, used in loops.memory.items()
        for role, size in used.megabytes.items()
    ]
    return [
        f"From state to command, at {RATE} Hz:",
        text_table(("loop", "median ms", "99% ms", "CPU ms a step", "first command s"), pace),
        f"The highest rate, in Hz, at which {ANSWERED_SHARE:.0%} of the steps are answered:",
        text_table(("loop", "before they are stale", "within one step"), rates),
        text_table(("loop", "node", "MB", "grew by MB", "over steps"), memory),
        *(_arm_table(loops.whole_arm) if loops.whole_arm else ()),
    ]


def _arm_table(arm: WholeArm) -> list[str]:
    rows = [(arm.rate, arm.cpu_ms_per_step, f"{arm.on_time_share:.1%}")]
    if paced := arm.paced:
        rows.append((paced.rate, paced.cpu_ms_per_step, f"{paced.answered_share:.1%}"))
    title = f"{arm.joints} joints, with {arm.rate} commands a second:"
    return [title, text_table(("rate", "CPU ms a joint state", "commands on time"), rows)]


def _cipher_tables(steps: CipherSteps) -> list[str]:
    names = list(steps.growth[0].microseconds)
    costs = [(cost.states, cost.inputs, *cost.microseconds.values()) for cost in steps.growth]
    slow = [] if steps.compiled else ["The C extension is not built: these are the Python ciphers."]
    table = text_table(("states", "inputs", *names), costs)
    return ["Microseconds for one step of all three roles:", table, *slow, *steps.skipped]


def _law_table(law: LawStep) -> list[str]:
    rows = [
        (f"pad, with its filters ({law.words} words)", law.microseconds, "measured"),
        ("CDSL, Ring-LWE", law.published_microseconds, "published, for another machine"),
    ]
    if law.eclib_microseconds is not None:
        rows.append((f"ECLib {law.eclib}, Paillier 2048", law.eclib_microseconds, "measured"))
    absent = [] if law.eclib else ["ECLib is left out: it takes pip install eclib, and no --quick."]
    title = "One step of a fourth-order controller with two inputs and two outputs:"
    return [title, text_table(("scheme", "microseconds", "figure"), rows), *absent]


def _mpc_line(mpc: MpcStep) -> str:
    return (
        f"One step of MPC on a quadrotor, with {mpc.rows} rows: {mpc.cipher_microseconds:.0f} µs "
        f"for sealed's three roles. Where a limit is active the solver adds a median of "
        f"{mpc.solver_microseconds:,.0f} µs, and at most {mpc.longest_solver_microseconds:,.0f}."
    )
