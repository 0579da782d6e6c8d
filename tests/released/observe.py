"""What the installed Thiele gives for a release's inputs. `record.py` stores it, and the tests compare with that."""

import contextlib
import inspect
import json
import runpy
import shlex
import shutil

import numpy as np
from typer.testing import CliRunner

import thiele
from thiele.cli.main import app

SEEDS = (0, 1, 2**53 - 1)
PRINTED = "printed.json"
_MOST_CELLS = 100


def plain(value):
    array = np.asarray(value)
    return (array.astype(str) if array.dtype.kind in "MO" else array).tolist()


def results(run):
    return {
        name: {
            "axes": list(run.axes(name)),
            "labels": {
                axis: labels
                for axis, labels in zip(run.axes(name), run.labels(name), strict=True)
                if axis not in ("scenario", "step")
            },
            "value": plain(value),
        }
        for name, value in run.items()
    }


def spec(path):
    model = thiele.load(path)
    # The SOA's tables have thousands of cells, and the results read enough of them.
    assumptions = {name: plain(value) for name, value in model.assumptions.items() if value.size <= _MOST_CELLS}
    return {"assumptions": assumptions, "results": results(model.run())}


def draws(path):
    model = thiele.load(path)
    return {f"seed {seed}": {name: plain(value) for name, value in model.run(seed=seed).items()} for seed in SEEDS}


@contextlib.contextmanager
def in_project(release, folder):
    """Audit records hold paths as they were typed, so everything is run from inside a copy of the project."""
    shutil.copytree(release / "project", folder, dirs_exist_ok=True)
    with contextlib.chdir(folder):
        yield


def command(case, release, folder):
    """Runs a case's lines, and leaves in `folder / "out"` what they save and any JSON that the last one prints."""
    with in_project(release, folder):
        *earlier, last = (CliRunner().invoke(app, shlex.split(line), catch_exceptions=False) for line in case["lines"])
    for result in earlier:
        assert result.exit_code == 0, result.output
    assert last.exit_code == case.get("status", 0), last.output
    if "--json" in case["lines"][-1].split() and last.stdout:
        (folder / "out").mkdir(exist_ok=True)
        (folder / "out" / PRINTED).write_text(last.stdout, encoding="utf-8", newline="\n")
    return last


def program(release, folder):
    with in_project(release, folder):
        return json.loads(json.dumps(runpy.run_path("program.py")["main"]()))


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "in order": [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD],
        "by name": [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)],
        "required": [
            each.name
            for each in parameters
            if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        ],
        "defaults": {each.name: repr(each.default) for each in parameters if each.default is not each.empty},
    }


def interface():
    """Each name in `thiele.__all__`, and each public member of its classes. Users call no constructor."""
    found = {}
    for name in thiele.__all__:
        value = getattr(thiele, name)
        if not inspect.isclass(value):
            found[name] = _member(value)
            continue
        foreign = [base for base in value.__mro__ if not base.__module__.startswith("thiele")]
        found[name] = {"kind": "class", "bases": [base.__name__ for base in foreign]}
        for member in dir(value):
            if not member.startswith("_") and not any(hasattr(base, member) for base in foreign):
                found[f"{name}.{member}"] = _member(getattr(value, member))
    return found


def _member(value):
    return {"kind": "function", **signature(value)} if callable(value) else {"kind": "value"}
