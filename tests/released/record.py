"""Stores what the installed Thiele gives for a new release's inputs: `python -m tests.released.record`."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import thiele
from tests.helpers import ROOT
from tests.released import frozen, observe


def _laid_out(value, levels, indent=""):
    """A line for each result, so that a correction is a small change."""
    if not (levels and isinstance(value, dict) and value):
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    inner = indent + "  "
    lines = (f"{inner}{_laid_out(key, 0)}: {_laid_out(each, levels - 1, inner)}" for key, each in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _store(path, document, levels=2):
    path.write_text(_laid_out(document, levels) + "\n", encoding="utf-8", newline="\n")


def record(release, scratch):
    for path in frozen.specs(release, "syntax", "library", "members"):
        _store(path.with_suffix(".json"), observe.spec(path))
    for path in frozen.specs(release, "draws"):
        _store(path.with_suffix(".json"), observe.draws(path))
    for name, case in frozen.read_json(release / "commands.json").items():
        observe.command(case, release, scratch / name)
        if (out := scratch / name / "out").is_dir():
            shutil.copytree(out, release / "saved" / name, dirs_exist_ok=True)
    _store(release / "program.json", observe.program(release, scratch / "program"))
    _store(release / "interface.json", observe.interface(), levels=1)
    lines = (f"{digest}  {name}\n" for name, digest in sorted(frozen.checksums(release).items()))
    (release / frozen.MANIFEST).write_text("".join(lines), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    folder = ROOT / "tests" / "released" / thiele.__version__
    if not folder.is_dir():
        sys.exit(f"first put the release's inputs in {folder}")
    if (folder / frozen.MANIFEST).exists():
        sys.exit(f"{thiele.__version__} is recorded already, and a release is recorded once")
    with tempfile.TemporaryDirectory() as temporary:
        record(folder, Path(temporary))
