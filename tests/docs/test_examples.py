"""Runs the examples of the manual.

A block marked `file=NAME` or `append=NAME` is saved. A `console` block must print what it shows, a `python`
block must run, one marked `ir=NAME` must be part of what `check --ir` prints, and any other `thiele` block must
parse.
"""

import re
import shlex

import jax
import pytest
from typer.testing import CliRunner

from tests.helpers import ROOT
from thiele.cli import progress
from thiele.cli.main import app
from thiele.dsl.parse import parse
from thiele.dsl.source import Source

BLOCK = re.compile(r"^```(\w+)(?: (file|append|ir)=(\S+))?\n(.*?)^```", re.M | re.S)
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def transcript(console):
    lines = []
    for command in re.findall(r"^\$ thiele (.*)", console, re.M):
        output = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False).output
        lines += [f"$ thiele {command}", *(line.rstrip() for line in output.strip().splitlines())]
    return "\n".join(lines) + "\n"


def follow(page):
    """Do as a reader would, and yield each console block with what it really prints."""
    names = {}
    for language, action, name, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if action == "ir":
            assert text in transcript(f"$ thiele check --ir {name}")
        elif action:
            with open(name, "w" if action == "file" else "a", encoding="utf-8") as file:
                file.write(text)
        elif language == "thiele":
            parse(Source(page.name, text))
        elif language == "python":
            exec(text, names)
        elif language == "console":
            yield text, transcript(text)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e9)
    try:
        for shown, printed in follow(page):
            assert shown == printed
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
