import itertools
import textwrap
from pathlib import Path

import numpy as np
import pytest

import thiele
from thiele.compiler.pipeline import Request, make_plan
from thiele.compiler.tuning import Tuning
from thiele.internal.workspace import Workspace
from thiele.runtime.interpreter.dual import Dual
from thiele.runtime.interpreter.evaluator import Evaluator
from thiele.runtime.interpreter.places import At
from thiele.runtime.valuation.opening import open_project

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "specs" / "examples" / "term" / "term.thiele"
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference material in ../shared is missing")


def write(folder, spec, **files):
    """Write a spec, and a CSV file for each keyword, and return the spec's path."""
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    path = folder / "spec.thiele"
    path.write_text(textwrap.dedent(spec).lstrip("\n"), encoding="utf-8")
    return path


def tuned(path, inputs=None, **tuning):
    return thiele.Model(Workspace(open_project(path, inputs or {}), Tuning(**tuning)))


def workspace_of(model):
    return model._workspace


def engines_of(model):
    return workspace_of(model).valuer.calculator.engines


def plan_of(model, name):
    workspace = workspace_of(model)
    project = workspace.project
    request = Request(tuple(project.graphs.of([name]).outputs.values()), project.defaults.scenarios)
    return make_plan(request, project.clock, project.data, workspace.tuning)


def plainly(model, name, direction=None):
    """A result by the plain evaluator, and its derivative in a direction."""
    project = workspace_of(model).project
    output = project.graphs.of([name]).outputs[name]
    evaluator = Evaluator(project.clock, project.data, project.defaults, direction)
    sizes = {
        "scenario": project.defaults.scenarios,
        "point": len(project.data.points.get(output.axes.points, ())),
        "step": project.clock.steps,
    }
    shape = [sizes.get(dim) or len(dim) for dim in output.axes.shown]
    places = (At().moved(output.axes.shown, at) for at in itertools.product(*map(range, shape)))
    values = [evaluator.value(output, at) for at in places]
    if not isinstance(values[0], Dual):
        return np.reshape(values, shape), None
    return np.reshape([each.value for each in values], shape), np.reshape([each.change for each in values], shape)


def close(actual, expected, rel=1e-12):
    """Equal in shape, and to a share of the largest expected value."""
    expected = np.asarray(expected, dtype=float)
    assert np.shape(actual) == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=rel * max(np.abs(expected).max(), 1e-3), equal_nan=False)


def error_of(action):
    with pytest.raises(thiele.ThieleError) as caught:
        action()
    return str(caught.value)


def padded(series, length):
    return np.pad(np.asarray(series, float), (0, length - len(series)))


def close_to_lifelib(run, product, policies, series):
    """Each series of each of lifelib's projections, which are in the order of the points."""
    for name, cells in series.items():
        for ours, policy in zip(run[f"{product}.{name}"], policies, strict=True):
            close(ours, padded([cells(policy, t) for t in range(policy.proj_len())], len(ours)), rel=1e-9)
