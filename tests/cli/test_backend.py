"""Choosing the code generator."""

import pytest

import thiele
from tests.helpers import error_of, workspace_of
from thiele.internal.workspace import Workspace

LINES = ["run {0}", "sens {0} --of y", "explain {0} y", "change {0} {0} --of y"]


@pytest.fixture
def chosen(monkeypatch):
    """Whether each workspace that is made asks for native code."""
    natives, make = [], Workspace.__init__

    def watched(self, project, tuning, *others):
        natives.append(tuning.native)
        make(self, project, tuning, *others)

    monkeypatch.setattr(Workspace, "__init__", watched)
    return natives


@pytest.mark.parametrize("line", LINES)
def test_each_command_that_runs_a_model_takes_a_backend(command, spec, chosen, monkeypatch, line):
    monkeypatch.setenv("THIELE_BACKEND", "native")
    command(f"{line.format(spec.name)} --backend jax")
    assert set(chosen) == {False}
    said = command(f"{line.format(spec.name)} --backend numba", 2)
    assert "the backend must be 'native' or 'jax', not 'numba'" in said


@pytest.mark.parametrize(
    ("variable", "backend", "is_native"),
    [("", None, True), ("jax", None, False), ("JAX", None, False), ("jax", "native", True), ("gpu", "jax", False)],
)
def test_the_environment_gives_the_default(spec, monkeypatch, variable, backend, is_native):
    monkeypatch.setenv("THIELE_BACKEND", variable)
    assert workspace_of(thiele.load(spec, backend=backend)).tuning.native is is_native


def test_a_wrong_word_is_traced_to_where_it_was_given(spec, monkeypatch):
    monkeypatch.setenv("THIELE_BACKEND", "gpu")
    assert "THIELE_BACKEND must be 'native' or 'jax', not 'gpu'" in error_of(lambda: thiele.load(spec))
    assert "the backend must be 'native' or 'jax', not True" in error_of(lambda: thiele.load(spec, backend=True))
