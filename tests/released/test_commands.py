"""A command line written for a release exits as it did, and prints and saves what it did."""

import json
import os
import re
import subprocess
import sys

import pytest

import thiele
from tests.released import observe
from tests.released.frozen import RELEASES, assert_kept, opened, read_json

CASES = [
    pytest.param(release, name, case, id=f"{release.name}/{name}", marks=[pytest.mark.slow] * case.get("slow", False))
    for release in RELEASES
    for name, case in read_json(release / "commands.json").items()
]


def lacking(text, words):
    """Whole words, so that --scenarios cannot stand in for --scenario."""
    return [word for word in words if not re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text)]


@pytest.mark.parametrize(("release", "name", "case"), CASES)
def test_a_command_does_what_it_did(release, name, case, tmp_path):
    result = observe.command(case, release, tmp_path)
    assert not lacking(result.stdout, case.get("prints", ())), result.stdout
    assert not lacking(result.stderr, case.get("complains of", ())), result.stderr
    assert lacking(result.stdout, case.get("does not print", [])) == case.get("does not print", []), result.stdout
    for file, words in case.get("writes", {}).items():
        assert not lacking((tmp_path / file).read_text(encoding="utf-8"), words), file

    saved = release / "saved" / name
    for stored in (path for path in saved.rglob("*") if path.is_file()):
        file = stored.relative_to(saved)
        assert_kept(opened(tmp_path / "out" / file), opened(stored), file.as_posix())


def test_it_runs_as_a_module_and_keeps_its_cache_where_it_is_told(tmp_path):
    (tmp_path / "spec.thiele").write_text("assume a = 2\nresult b = a ^ 2\n")
    line = [sys.executable, "-m", "thiele", "run", "spec.thiele", "--json"]
    settings = os.environ | {"THIELE_CACHE": str(tmp_path / "cache")}
    done = subprocess.run(line, cwd=tmp_path, env=settings, capture_output=True, text=True, check=True)
    assert_kept(json.loads(done.stdout), {"results": {"b": 4.0}})
    assert any((tmp_path / "cache").iterdir())


def test_the_version_is_printed_after_the_name(tmp_path):
    assert observe.command({"lines": ["--version"]}, RELEASES[0], tmp_path).stdout == f"thiele {thiele.__version__}\n"
