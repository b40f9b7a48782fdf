"""The manual says only what the code does."""

import doctest
import importlib
import itertools
import os
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from arm_rig import needs
from made_bags import make_run

from qec_ros import InputError
from qec_ros.config.load import parse_arguments
from qec_ros.config.resolve import load_loop
from qec_ros.keys.etsi.certificates import Authority
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.nodes.plumbing.standalone import resolve_apart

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
        if file.is_file() and file.suffix not in (".pyc", ".so") and "release" not in file.parts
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


def commands(page):
    """Yield the words of each command of ours in a page's shell blocks."""
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            if re.match(r"qec |ros2 (launch|run) qec_ros", line):
                yield [word for word in shlex.split(line, comments=True) if word != "SETTINGS"]


def write_the_files_shown(page, folder):
    """Write each YAML block that begins with its file's name, and what the reader is to bring."""
    for source in (*PAGES, page):  # Two pages may show files of one name.
        for text in blocks(source, "yaml"):
            if name := re.match(r"# (\w+\.yaml)", text):
                (folder / name[1]).write_text(text)
    (folder / "config").symlink_to(ROOT / "config")
    shutil.copy(ROOT / "description/world.sdf", folder / "cell.sdf")
    shutil.copy(ROOT / "config/pid.yaml", folder / "motor.yaml")  # A doctest writes the real one.
    (folder / "ca.crt").write_bytes((authority := Authority()).certificate)
    for site in "ab":
        for suffix, content in zip(
            (".crt", ".key"), authority.issue(site, server=False), strict=True
        ):
            (folder / (site + suffix)).write_bytes(content)


def plan_a_run(words, presets):
    """Do all that a run does before it starts a process, and leave the files that it would."""
    try:
        settings = make_plan(presets | parse_arguments(words)).loop.settings
    except InputError as error:
        if "gazebo is not installed" not in str(error):
            raise
    else:
        if settings.record:
            _, trace = make_run(Path(settings.record), 30, cipher=settings.cipher)
            shutil.copy(trace, settings.trace or os.devnull)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(commands(p)) and p.stem != "tutorial"], ids=lambda p: p.stem
)
def test_no_command_is_refused(page, qec, tmp_path, monkeypatch):
    """Each page's commands run in order. The tutorial has a test of its own."""
    needs("mujoco", "pinocchio")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QEC_ROS_GAZEBO", str(tmp_path))
    monkeypatch.setattr("qec_ros.analysis.simulation.DEFAULT_DURATION", 1.5)
    for name in ("bench", "watch"):  # These never end, or take minutes.
        monkeypatch.setattr(f"qec_ros.cli.{name}.run", lambda _: 0)
    write_the_files_shown(page, tmp_path)
    if "law/" in page.read_text() and not any(words[1] == "seal" for words in commands(page)):
        qec("seal", "link_domain:=7", "--output", "law")
    for program, command, *words in commands(page):
        if (program, command) == ("qec", "run"):
            plan_a_run(words, {})
        elif command == "launch" and not words[1].startswith("example"):
            source = (ROOT / "launch" / words[1]).read_text()
            plan_a_run(words[2:], dict(re.findall(r'"(\w+)": "(\w+)"', source)))
        elif command == "run":
            given = [word for flag, word in itertools.pairwise(words) if flag == "-p"]
            resolve_apart(words[1], parse_arguments(given))
        elif program == "qec":
            fewer = ["--only", "wrong_bit"] if words[:1] == ["--output"] else []
            status, _, errors = qec(command, *words, *fewer)
            assert status == 0, f"{command} {words}: {errors}"


def test_the_loop_file_on_the_settings_page_is_the_default_loop(tmp_path):
    (text,) = blocks(ROOT / "docs/settings.md", "yaml")
    (tmp_path / "loop.yaml").write_text(text)
    assert load_loop(config=tmp_path / "loop.yaml").gain == pytest.approx(load_loop().gain)


@pytest.mark.parametrize("module", ["qec_ros.ciphers", "qec_ros.config.resolve"])
def test_the_examples_in_docstrings_run(module):
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted > 0 == result.failed
