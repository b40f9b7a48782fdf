"""Every result of the paper's simulation section, as figures and tables in one folder."""

from __future__ import annotations

import csv
import io
import textwrap
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from qec_ros.analysis import plots
from qec_ros.analysis.output import require_new, text_table, to_json, write_new
from qec_ros.ciphers import CipherError
from qec_ros.errors import RunError, unknown_name
from qec_ros.lab.baselines import INSTALL_HINT
from qec_ros.lab.paper import corrections, curves, eavesdropping, timing, wrong_bit
from qec_ros.lab.paper.study import Result, Study

CIPHERS_USED = (
    "These experiments use the paper's ciphers, ideal and quantized, unless a row names another.\n"
    "Both show a listener the motion. Elsewhere qec_ros uses sealed."
)

PARTS: dict[str, Callable[[Study], Result]] = {
    "key_errors": curves.key_errors,
    "bandwidth": curves.bandwidth,
    "privacy": curves.privacy,
    "timing": timing.timing,
    "eavesdropping": eavesdropping.eavesdropping,
    "wrong_bit": wrong_bit.wrong_bit,
    "corrections": corrections.corrections,
}


def reproduce(
    study: Study,
    folder: Path,
    parts: Iterable[str] = tuple(PARTS),
    *,
    progress: Callable[[str], object] | None = None,
    file_format: str = "png",
) -> dict[str, Result]:
    """Run the experiments of the paper's simulation section, and write their results.

    Args:
        study: the loop to run them on.
        folder: to make; it must not exist. Each part gives NAME.csv, and its figure if it has
            one. README.md and results.json hold all.
        parts: the names of the experiments; all of them if left out.
        progress: is called with each part's name once it is done.
        file_format: that of the figures: png, svg or pdf.

    Returns:
        Each part's `title`, `method`, table (`header` and `rows`) and `figure`, by its name.

    Raises:
        InputError: the folder exists, or a part is unknown.
        RunError: a part can't be run on this loop, or a file can't be written.
    """
    folder, parts = require_new(folder), list(dict.fromkeys(parts))
    if file_format not in plots.FORMATS:
        raise unknown_name("format", file_format, plots.FORMATS)
    for name in parts:
        if name not in PARTS:
            raise unknown_name("part", name, PARTS)
    results, files = {}, dict[str, str | bytes]()
    for name in parts:
        try:
            results[name] = result = PARTS[name](study)
        except CipherError as error:
            raise RunError(f"{name}: can't be run on this loop: {error}") from None
        files[f"{name}.csv"] = _csv(result)
        if result.figure is not None:
            files[f"{name}.{file_format}"] = plots.render(result.figure, file_format)
        if progress:
            progress(name)
    sections = (as_text(result, f"{name}.{file_format}") for name, result in results.items())
    files["README.md"] = f"# The paper's simulations, made again\n\n{CIPHERS_USED}\n\n" + "\n".join(
        sections
    )
    files["results.json"] = as_json(results) + "\n"
    require_new(folder)
    for name, content in files.items():
        write_new(folder / name, content)
    return results


def as_text(result: Result, image: str | None = None) -> str:
    """Return a result as Markdown, with a link to the file `image` if it has a figure."""
    blocks = [f"## {result.title}", textwrap.fill(result.method, 100)]
    if image and result.figure is not None:
        blocks.append(f"![{result.title}]({image})")
    blocks.append(text_table(result.header, result.rows, result.digits))
    if result.left_out:
        blocks.append(f"Left out: {', '.join(result.left_out)}. To add them, {INSTALL_HINT}.")
    return "\n\n".join(blocks) + "\n"


def as_json(results: Mapping[str, Result]) -> str:
    """Return each part's method, its rows by column name, and what it left out."""
    return to_json(
        {
            name: {
                "method": result.method,
                "rows": [dict(zip(result.header, row, strict=True)) for row in result.rows],
                "left_out": result.left_out,
            }
            for name, result in results.items()
        }
    )


def _csv(result: Result) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([result.header, *result.rows])
    return text.getvalue()
