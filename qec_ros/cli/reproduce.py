"""Make the figures and tables of the paper's simulation section, in a new folder. Needs no ROS.

The experiments run on the default arm, or on the plant and gain that the settings give. They use
the paper's ciphers, ideal and quantized, and choose their own key error rates and bandwidths.
RSA and Paillier need the baselines extra.

examples: qec reproduce --output results
          qec reproduce --only timing --output timing
          qec reproduce --correction printed-gain
"""

from __future__ import annotations

import argparse
from pathlib import Path

from tqdm import tqdm

from qec_ros.analysis.output import text_table, to_json
from qec_ros.analysis.plots import FORMATS
from qec_ros.cli.common import add_settings, given_settings, warn
from qec_ros.errors import InputError, unknown_name
from qec_ros.lab.paper.corrections import CORRECTIONS
from qec_ros.lab.paper.reproduce import CIPHERS_USED, PARTS, as_json, as_text, reproduce
from qec_ros.lab.paper.study import TAKEN, Study

_FOLDER = Path("reproduction")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Take settings, which parts to make, and where."""
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help=f"a new folder (./{_FOLDER})"
    )
    parser.add_argument(
        "--only", action="append", metavar="PARTS", help=f"some of {', '.join(PARTS)}"
    )
    parser.add_argument(
        "--runs", type=int, default=1000, metavar="N", help="runs behind each curve (1000)"
    )
    parser.add_argument(
        "--correction",
        metavar="NAME",
        help=f"write nothing, and compute one of {', '.join(CORRECTIONS)}",
    )
    parser.add_argument("--json", action="store_true", help="print the tables as JSON")
    parser.add_argument("--format", choices=FORMATS, default="png", help="of the figures (png)")
    add_settings(parser, ("config", *TAKEN))


def run(arguments: argparse.Namespace) -> int:
    """Make the folder and print its tables, or print one correction."""
    if arguments.correction is not None:
        _correction(arguments)
        return 0
    study = Study(arguments.runs, **given_settings(arguments))
    if study.unused:
        warn(f"no experiment takes {', '.join(study.unused)}")
    parts = [part.strip() for part in ",".join(arguments.only or PARTS).split(",")]
    folder = arguments.output or _FOLDER
    with tqdm(total=len(parts), unit="part", leave=False, disable=None) as bar:
        results = reproduce(
            study, folder, parts, progress=lambda _: bar.update(), file_format=arguments.format
        )
    if arguments.json:
        print(as_json(results))
    else:
        print(CIPHERS_USED, end="\n\n")
        shown = [name for name in results if name != "corrections" or arguments.only]
        print(*(as_text(results[name]) for name in shown), sep="\n")
        print(f"Wrote {folder}. Its README.md has these tables, with the figures.")
    return 0


def _correction(arguments: argparse.Namespace) -> None:
    if arguments.correction not in CORRECTIONS:
        raise unknown_name("correction", arguments.correction[:60], CORRECTIONS)
    if arguments.settings or arguments.output or arguments.only:
        raise InputError("--correction: takes no settings, --output or --only")
    finding = CORRECTIONS[arguments.correction]()
    if arguments.json:
        print(to_json(finding))
    else:
        table = text_table(["computed", "value"], list(finding.figures.items()), digits=6)
        print(f"The paper: {finding.paper}\n\n{table}")
