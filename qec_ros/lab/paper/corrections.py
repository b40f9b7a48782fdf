"""Every correction to the paper, by the name that `qec reproduce --correction` takes."""

from __future__ import annotations

from collections.abc import Callable

from qec_ros.lab.paper import cipher_corrections, stability_corrections
from qec_ros.lab.paper.finding import Finding
from qec_ros.lab.paper.study import Result, Study

CORRECTIONS: dict[str, Callable[[], Finding]] = {
    "printed-gain": stability_corrections.printed_gain,
    "printed-matrices": stability_corrections.printed_matrices,
    "threshold-value": stability_corrections.threshold_value,
    "stability-proof": stability_corrections.stability_proof,
    "pair-bias": stability_corrections.pair_bias,
    "one-basis": stability_corrections.one_basis,
    "privacy-bound": cipher_corrections.privacy_bound,
    "privacy-sign": cipher_corrections.privacy_sign,
    "privacy-horizon": cipher_corrections.privacy_horizon,
    "corollary": cipher_corrections.corollary,
    "command-link": cipher_corrections.command_link,
    "top-word": cipher_corrections.top_word,
    "error-bound": cipher_corrections.error_bound,
    "overflow": cipher_corrections.overflow,
}


def corrections(study: Study) -> Result:
    """Compute every correction. They are about the paper's own example, whatever the study's."""
    rows = [
        [name, quantity, float(value)]
        for name, find in CORRECTIONS.items()
        for quantity, value in find().figures.items()
    ]
    return Result(
        "Corrections",
        "The figures behind each correction. `qec reproduce --correction NAME` gives one, with the "
        "statement that it bears on.",
        ["correction", "quantity", "value"],
        rows,
        digits=6,
    )
