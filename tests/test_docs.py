"""Run every code block of the README and the manual, so that what they print is true."""

import doctest
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import ctrlstruct as cs

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- file: (\S+) -->\n)?^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def run_python(code, names):
    test = doctest.DocTestParser().get_doctest(code, names, "block", None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False)
    assert result.attempted
    assert not result.failed
    names.update(test.globs)


def run_shell(session):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)}
    for step in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        command, _, expected = step.partition("\n")
        done = subprocess.run(f"exec 2>&1; {command}", shell=True, env=env, capture_output=True)
        printed = done.stdout.decode()
        assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), printed


@pytest.mark.parametrize("page", [p for p in PAGES if "```" in read(p)], ids=lambda page: page.name)
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for file, language, text in BLOCK.findall(read(page)):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "pycon":
            run_python(text, names)
        elif language == "console":
            run_shell(text)
        else:  # .ci/run runs the README's commands, and Sphinx its directives
            assert language.startswith("{") or (language, page.name) == ("sh", "README.md")


def test_the_readme_links_to_every_page_and_to_nothing_else():
    targets = {ROOT / link for link in re.findall(r"\]\((docs/[^)#]+)", read(PAGES[0]))}
    assert all(target.exists() for target in targets)
    assert set(PAGES[1:]) == {target for target in targets if target.suffix == ".md"}


def test_the_api_page_lists_just_the_public_names():
    first_section = read(ROOT / "docs/api.md").partition("\n## ")[0]
    rows = [line for line in first_section.splitlines() if line.startswith("|")]
    assert sorted(re.findall(r"`(\w+)`", "".join(rows))) == sorted(cs.__all__)


def test_the_functions_on_the_algorithm_page_exist():
    named = re.findall(r"`([a-z_.]+)\.(\w+)`", read(ROOT / "docs/algorithm.md"))
    assert named
    for module, function in named:
        assert callable(getattr(import_module(f"ctrlstruct.algorithms.{module}"), function))


def test_the_files_that_the_manual_names_exist():
    text = "".join(map(read, PAGES))
    paths = re.findall(r"`((?:ctrlstruct|tests|examples|docs)/[\w/.]*)`", text)
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_tutorial_lists_just_the_examples():
    listed = re.findall(r"^\| `(\w+\.py)`", read(ROOT / "docs/tutorial.md"), re.MULTILINE)
    assert sorted(listed) == sorted(path.name for path in ROOT.glob("examples/*.py"))
