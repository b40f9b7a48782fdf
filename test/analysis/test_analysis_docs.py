"""The examples in docs/analysis.md, docs/results.md and the docstrings still work."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

from qec_ros.lab.paper.corrections import CORRECTIONS

pytestmark = pytest.mark.slow

DOCS = Path(__file__).resolve().parents[2] / "docs"


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("page", ["analysis.md", "results.md"])
def test_commands_in_the_docs_work(qec, tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        status, output, errors = qec(*shlex.split(line)[1:])
        assert (status, bool(output)) == (0, True), f"{line}: {errors}"


def test_refusal_in_the_docs_is_the_real_one(qec):
    command, _, shown = blocks("analysis.md", "console")[0].partition("\n")
    assert qec(*shlex.split(command)[2:])[2].split() == shown.split()


@pytest.mark.parametrize("page", ["python.md", "controllers.md"])
def test_python_example_in_the_docs_works(page, tmp_path, monkeypatch):
    pytest.importorskip("control")
    monkeypatch.chdir(tmp_path)
    assert doctest.testfile(str(DOCS / page), module_relative=False).failed == 0


@pytest.mark.parametrize(
    "name", ["batch", "check", "design", "plots", "simulation", "sweep", "threshold"]
)
def test_docstring_examples_work(name):
    result = doctest.testmod(importlib.import_module(f"qec_ros.analysis.{name}"))
    assert (result.failed, result.attempted > 0) == (0, True)


def test_every_correction_is_on_the_page():
    table = (DOCS / "results.md").read_text().partition("| `--correction` |")[2]
    assert re.findall(r"^\| `([a-z-]+)` \|", table, re.MULTILINE) == list(CORRECTIONS)
