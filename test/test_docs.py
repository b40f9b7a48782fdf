"""The manual says only what the code does."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest

from qec_ros.settings.load import load_settings, parse_arguments
from qec_ros.settings.resolve import load_loop

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_settings_page_has_not_drifted_from_the_table():
    script = runpy.run_path(ROOT / "scripts" / "settings_page.py")
    assert script["PAGE"].read_text() == script["updated_page"](), "run scripts/settings_page.py"


def test_no_link_is_broken():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name}: {target}"
            assert not anchor or anchor in anchors(file), f"{page.name}: {target}#{anchor}"


def test_no_file_names_a_page_or_a_test_that_is_not_there():
    folders = (
        "cmake",
        "config",
        "description",
        "docs",
        "launch",
        "msg",
        "qec_ros",
        "scripts",
        "test",
    )
    files = [*ROOT.iterdir(), *(file for name in folders for file in (ROOT / name).rglob("*"))]
    named = {
        (file.name, path, anchor)
        for file in files
        if file.is_file() and file.suffix not in (".pyc", ".so") and "version_1" not in file.parts
        for path, anchor in re.findall(
            r"(?<![\w/])((?:docs|test)/[\w/]+\.(?:md|py))#?([\w-]*)", file.read_text("latin-1")
        )
    }
    assert ("StateCiphertext.msg", "docs/nodes.md", "") in named
    for name, path, anchor in named:
        assert (ROOT / path).exists(), f"{name}: {path}"
        assert not anchor or anchor in anchors(ROOT / path), f"{name}: {path}#{anchor}"


def test_every_security_claim_has_tests_that_exist():
    claims = (ROOT / "test/security_claims.md").read_text()
    table = (ROOT / "docs/security.md").read_text().partition("| threat |")[2].partition("\n\n")[0]
    threats = re.findall(r"^\| (.*?) \|", table, re.MULTILINE)
    assert threats == re.findall(r"^\| (.*?) \| `test_", claims, re.MULTILINE)
    named = re.findall(r"`(test_\w+)`", claims)
    sources = "".join(file.read_text() for file in (ROOT / "test").rglob("test_*.py"))
    assert named
    assert [name for name in named if f"def {name}(" not in sources] == []


def test_no_example_has_a_setting_that_would_be_refused():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [line.rstrip("\\") for line in lines if re.match(r"qec |ros2 launch qec_ros", line)]
    assert len(commands) > 20
    for command in commands:
        words = [word for word in shlex.split(command, comments=True) if ":=" in word]
        files = ("config:=", "sealed_law:=")
        load_settings(parse_arguments([word for word in words if not word.startswith(files)]))


@pytest.mark.parametrize("name", ["settings.md", "two_machines.md"])
def test_the_loop_files_shown_load(name, tmp_path):
    files = blocks(ROOT / "docs" / name, "yaml")
    assert files
    for text in files:
        (tmp_path / "loop.yaml").write_text(text)
        assert load_loop(config=tmp_path / "loop.yaml").settings.gain_bounds == (32, 32, 8)


@pytest.mark.parametrize("module", ["qec_ros.ciphers", "qec_ros.settings.resolve"])
def test_the_examples_in_docstrings_run(module):
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted > 0 == result.failed
