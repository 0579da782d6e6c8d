"""Holds native code and JAX's to the plain evaluator, on one generated spec."""

import itertools
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import thiele
from tests.compiler.native.fences import CAN_FENCE, fenced
from tests.compiler.native.processors import can_run, compiling_for
from tests.helpers import close, error_of, plainly, workspace_of, write
from thiele.compiler.tuning import Tuning
from thiele.internal.workspace import Workspace
from thiele.runtime.execution import compiling, specialising
from thiele.runtime.interpreter.evaluator import Evaluator
from thiele.runtime.interpreter.places import At, Fault
from thiele.runtime.valuation.opening import open_project


@contextmanager
def project_of(spec):
    # No generated spec is heavy enough to have its guards dropped otherwise.
    with tempfile.TemporaryDirectory() as folder, patch.object(specialising, "LEAST_WORK", 0):
        yield open_project(write(Path(folder), spec.text, **spec.files), {})


def model_of(project, tuning):
    return thiele.Model(Workspace(project, Tuning(**tuning)))


@contextmanager
def _natively(spec):
    with ExitStack() as stack:
        stack.enter_context(compiling_for(spec.processor if can_run(spec.processor) else "host"))
        if spec.fence and CAN_FENCE:
            stack.enter_context(fenced(spec.fence))
        yield


def _through_jax(spec):
    """Optimising takes XLA five times as long, so a spec that asks for quick code gets it at any size."""
    is_quick = spec.jax_tuning["quick_compile"]
    return patch.object(compiling, "_OPTIMISING", compiling._QUICK_COMPILE if is_quick else compiling._OPTIMISING)


def random_direction(values):
    random = np.random.default_rng(0)
    return {name: random.uniform(0.5, 1.5, np.shape(value)) for name, value in values.items()}


def _plain_values(project, outputs, shapes):
    """NaN wherever a fault counts."""
    evaluator = Evaluator(project.clock, project.data, project.defaults)

    def value(output, place):
        try:
            return evaluator.value(output, At().moved(output.axes.shown, place)).value
        except Fault:
            return np.nan

    return [
        np.reshape([value(output, place) for place in itertools.product(*map(range, shape))], shape)
        for output, shape in zip(outputs, shapes, strict=True)
    ]


def _unchecked(model, outputs):
    workspace = workspace_of(model)
    return workspace.valuer.calculator.compute(outputs, workspace.project.defaults)


def compare_values(spec):
    """Place by place, so that one fault cannot hide the loss of another. Says whether there was any."""
    with project_of(spec) as project:
        native, jax = model_of(project, spec.tuning), model_of(project, spec.jax_tuning)
        outputs = tuple(workspace_of(native).outputs(spec.results, (), [])[0].values())
        with _through_jax(spec):
            through_jax = _unchecked(jax, outputs)
        expected = _plain_values(project, outputs, [each.shape for each in through_jax])
        _agree("JAX", spec.results, through_jax, expected)
        has_fault = any(np.isnan(each).any() for each in expected)
        with _natively(spec):
            _agree("native code", spec.results, _unchecked(native, outputs), expected)
            if has_fault:
                assert "is not a finite number" not in error_of(lambda: native.run(spec.results, checks=False))
            else:
                run = native.run(spec.results, checks=False)
                _agree("a run", spec.results, [run[name] for name in spec.results], expected)
    return has_fault


def _agree(who, names, found, expected):
    for name, ours, plain in zip(names, found, expected, strict=True):
        with _blaming(f"{name}, by {who}"):
            is_sound = np.isfinite(plain)
            np.testing.assert_array_equal(np.isfinite(ours), is_sound, "the faults differ")
            close(np.where(is_sound, ours, 0), np.where(is_sound, plain, 0), rel=1e-9)


@contextmanager
def _blaming(what):
    try:
        yield
    except AssertionError as error:
        error.add_note(f"in {what}")
        raise


def compare_derivatives(spec):
    """The plain evaluator gives the slope in one direction, and the back ends must agree on every cell."""
    with project_of(spec) as project:
        native, jax = model_of(project, spec.tuning), model_of(project, spec.jax_tuning)
        columns = [f"{product}.face" for product in project.data.points]
        inputs = {**native.assumptions, **{name: project.data.numbers(name) for name in columns}}
        direction = random_direction(inputs)
        try:
            value, change = plainly(native, "overall", direction)
        except Fault:
            return compare_values(replace(spec, results=["overall"]))
        with _through_jax(spec):
            found = {"JAX": jax.sensitivities("overall", list(inputs), checks=False)}
        with _natively(spec):
            found["native code"] = native.sensitivities("overall", list(inputs), checks=False)
    speck = 1e-9 * (1 + abs(value))
    for who, slopes in found.items():
        with _blaming(f"the derivatives by {who}"):
            close(slopes.value, value, rel=1e-9)
            assert all(name in slopes.flags for name in inputs if np.isnan(slopes[name]).any())
            moved = sum(np.nansum(slopes[name] * direction[name]) for name in inputs)
            assert moved == pytest.approx(change, rel=1e-7, abs=speck), (moved, change)
    for name in inputs:
        np.testing.assert_allclose(*(each[name] for each in found.values()), rtol=1e-7, atol=speck, err_msg=name)
    return False
