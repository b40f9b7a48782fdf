"""Find the least bandwidth_bits that meets an error budget.

With cipher:=quantized it also finds alpha, for the privacy target privacy_delta.
bandwidth_bits:=N allows at most N bits a word.
The result is a loop file, which has been loaded and checked. Where there is none, the command
says which target to relax and by how much, and ends with status 2.

examples: qec design --error-budget 0.01 --output loop.yaml
          qec design --error-budget 0.1 cipher:=quantized privacy_delta:=0.1
"""

from __future__ import annotations

import argparse
import dataclasses
import shlex
from pathlib import Path

from qec_ros.analysis.design import Design, NoDesign, design_loop
from qec_ros.analysis.output import require_new, to_json, write_new
from qec_ros.cli.common import add_settings, given_settings
from qec_ros.config.secrecy import WHAT_LEAKS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take the error budget, settings, and where the loop file goes."""
    parser.add_argument(
        "--error-budget",
        required=True,
        metavar="RMS",
        help="the most rms error between an input and K x, in the input's unit",
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="a new loop file; unset prints it"
    )
    parser.add_argument("--json", action="store_true", help="print the design as JSON")
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    """Design the loop, and write or print its file."""
    if arguments.output:
        require_new(arguments.output)
    try:
        design = design_loop(arguments.error_budget, **given_settings(arguments))
    except NoDesign as error:
        if arguments.json:
            print(to_json({"feasible": False, "relax": error.relax}))
        raise
    if arguments.output:
        write_new(arguments.output, design.loop_file)
    if arguments.json:
        print(to_json({"feasible": True} | dataclasses.asdict(design)))
    elif arguments.output:
        start = shlex.quote(f"config:={arguments.output}")
        print(
            *_in_words(design),
            f"Wrote {arguments.output}. Start it with: qec run {start}",
            sep="\n",
        )
    else:
        print(*(f"# {line}" for line in _in_words(design)), design.loop_file, sep="\n", end="")
    return 0


def _in_words(design: Design) -> list[str]:
    check = design.check
    least = f"With {check.cipher}, the least bandwidth is {design.bandwidth_bits} bits a word"
    if design.alpha_range is None:
        lines = [f"{least}, which takes {check.key_bits_per_second:,.10g} bit/s of key."]
    else:
        low, high = design.alpha_range
        lines = [
            f"{least}, with alpha from {low:.6g} to {high:.6g}; the file takes {design.alpha:g}."
        ]
    privacy = f", and privacy_delta {check.privacy_delta:.3g}" if check.privacy_delta else ""
    lines.append(f"Its rms error bound is {check.rms_error_bound:.3g}{privacy}.")
    if check.delivered_key_error_rate:
        lines.append(
            f"The bound is for equal keys: errors at the rate {check.delivered_key_error_rate:g} "
            "add to it. key_source:=bbm92 corrects them."
        )
    if leak := WHAT_LEAKS.get(check.cipher):
        lines.append(f"This cipher {leak}.")
    if check.stable is None:
        lines.append("Its stability can't be checked without the plant's dynamics and the gain.")
    elif not check.stable:
        lines.append(f"It is NOT stable: {check.instability}.")
    return lines + [f"Warning: {warning}." for warning in check.warnings]
