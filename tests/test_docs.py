"""Runs the manual's examples.

A `python` block is executed. In a `console` block each `$` line is run, and must print the lines
after it, where `...` stands for any text. The blocks of one page share a folder and their names.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import needs
import pytest

import pyclass

PAGES = sorted([*needs.CHECKOUT.glob("*.md"), *needs.CHECKOUT.glob("docs/**/*.md")])
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(needs.CHECKOUT).as_posix()


def run_console(block):
    environment = os.environ | {
        "PYTHONPATH": str(Path(pyclass.__file__).parents[1]),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        line, _, expected = step.partition("\n")
        script = f'pyclass() {{ python -m pyclass "$@"; }}; {line}'
        done = subprocess.run(
            ["bash", "-c", script], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{line}\n{done.stderr}"
        pattern = ".*".join(re.escape(part.strip()) for part in expected.split("..."))
        assert re.fullmatch(pattern, done.stdout.strip(), re.DOTALL), f"{line}\n{done.stdout}"


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=name_of)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(needs.CHECKOUT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        else:
            run_console(block)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!\w+:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
