"""A run fits in the memory there is, or is refused before it allocates."""

import re
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import jax
import numpy as np
import polars as pl
import pytest

from tests.helpers import EXAMPLE, engines_of, error_of, tuned, workspace_of, write
from thiele.compiler.pipeline import Request
from thiele.runtime import memory
from thiele.runtime.execution import jax_settings
from thiele.runtime.inputs.draws import uniforms
from thiele.runtime.interpreter.evaluator import Evaluator
from thiele.runtime.interpreter.places import At

MB = 1_000_000
# A value by scenario and step takes 40 MB.
SPEC = """
timeline monthly for 500 months
scenarios 10_000
random u = normal(mean: 0, sd: 1) per year
a = u + t
b = u - t
result summed = sum(a)
"""


@pytest.fixture
def free(monkeypatch):
    return lambda size: monkeypatch.setattr(memory, "room", lambda: memory.Room(size, "in this container"))


def with_peak(action):
    """What an action gives, and the most that Python and NumPy held for it."""
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_results_that_fit_one_by_one_are_refused_together_before_any_is_made(load, free):
    model = load(SPEC)
    free(250 * MB)
    assert model.run("a")["a"].shape == (10_000, 500)
    error_of(lambda: model.run(["a", "b"]))
    said, peak = with_peak(lambda: error_of(lambda: model.run(["a", "b"])))
    assert re.search(r"this run needs about [34]\d\d MB of memory, and 250 MB is free in this container", said)
    assert "a value by scenario and step, of 40 MB" in said
    assert peak < MB


def test_draws_that_do_not_fit_are_made_in_blocks_with_the_same_digits(tmp_path, free):
    path = write(tmp_path, SPEC)
    expected = tuned(path, block_scenarios=199).run()["summed"]
    model = tuned(path, block_scenarios=199)
    free(30 * MB)
    found, peak = with_peak(lambda: model.run()["summed"])
    assert np.array_equal(found, expected)
    assert peak < 15 * MB


def test_blocks_of_keyed_draws_reach_points_unchanged(tmp_path, free, monkeypatch):
    spec = """
        timeline monthly for 14 months
        scenarios 23
        random z[k in 1..2] = normal(mean: 0, sd: 1) per year
        random once = bernoulli(50%) per scenario
        product p { points from "p.csv" { n: number } }
        result x = total(p.n * z[1] + p.n * once) - z[2]
    """
    path = write(tmp_path, spec, p="n\n" + "1\n2\n" * 20)
    expected = tuned(path, block_scenarios=5, block_points=1).run()["x"]
    monkeypatch.setattr(memory, "TOO_LITTLE_TO_ASK", 0)
    monkeypatch.setattr("thiele.runtime.execution.budget._MOST_KEPT_DRAWS", 0)
    assert np.array_equal(tuned(path, block_scenarios=5, block_points=1).run()["x"], expected)


@pytest.mark.parametrize("first", [1, 2, 3, 4, 65_537])
def test_a_stream_of_draws_can_be_joined_anywhere(first):
    assert np.array_equal(uniforms(5, "z", 3, 9, first), uniforms(5, "z", 3, first + 9)[first:])


def test_less_memory_means_fewer_chunks_at_a_time(tmp_path, free):
    model = tuned(write(tmp_path, SPEC), workers=8)
    model.run()
    (engine,) = engines_of(model).held.values()
    settings = workspace_of(model).project.defaults
    at_once = []
    for size in (4_000 * MB, 50 * MB):
        free(size)
        at_once.append(engine._footprint.allowance(engine.runners, settings, "run").at_once[engine.runners[0].stage])
    assert at_once == [5, 1]


def test_a_stage_is_budgeted_beside_the_scratch_space_of_the_one_before(tmp_path):
    model = tuned(write(tmp_path, SPEC), block_scenarios=199)
    model.run()
    (engine,) = engines_of(model).held.values()
    (runner,) = engine.runners
    demands = engine._footprint._demands([runner], [], True, "run")
    assert demands[None].whole > runner.bytes_here + demands[runner.stage].whole


def test_the_list_of_chunks_takes_no_memory(tmp_path):
    spec = (
        'timeline annual for 2 years\nproduct p { points from "p.csv" { n: number } }\nresult x = total(p.n * scenario)'
    )
    model = tuned(write(tmp_path, spec), {"p": pl.DataFrame({"n": np.ones(8_000)})}, block_points=1, block_scenarios=1)
    outputs = tuple(workspace_of(model).project.graphs.of(["x"]).outputs.values())
    engine, peak = with_peak(lambda: engines_of(model).of(Request(outputs, 1_000)))
    assert max(len(runner.chunks) for runner in engine.runners) == 500_000
    assert peak < 5 * MB


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 2016000000 bytes."),
        RuntimeError("can't start new thread"),
    ],
)
def test_running_out_all_the_same_is_a_clear_error_and_the_model_lives_on(load, monkeypatch, error):
    def fail(*_):
        raise error

    model = load("assume a = 1\nresult x = a + 1")
    with monkeypatch.context() as patch:
        patch.setattr(jax_settings, "call", fail)
        assert "this run ran out of memory" in error_of(model.run)
        assert "this run ran out of memory" in error_of(lambda: model.sensitivities("x"))
    assert model.run()["x"] == 2


def test_the_search_for_an_unknown_is_budgeted(load, free):
    # The unknown takes 8 MB, and the search about 480.
    model = load("scenarios 1_000_000\nsolve x in 0..2_000 where x * x == scenario\nresult y = mean(x)")
    free(500 * MB)
    assert "this run needs about" in error_of(model.run)


def test_nothing_is_compiled_without_room_for_the_compiler(load, free):
    model = load("assume a = 1\nresult x = a * 1.234_567 + a ^ 7.654_321")
    free(20 * MB)
    assert "compiling this model needs about" in error_of(model.run)


def test_a_worker_refuses_a_chunk_that_it_has_no_room_for(load, free):
    class OneWorker:
        def map(self, function, tasks, at_once):
            tasks = list(tasks)
            function(tasks[0])
            free(MB)
            return map(function, tasks)

    model = load(SPEC.replace("500 months", "2_000 months"))
    workspace = workspace_of(model)
    outputs = list(workspace.project.graphs.of(["summed"]).outputs.values())
    settings = replace(workspace.project.defaults, scenarios=4_096, executor=OneWorker())
    assert "a worker's part of this run needs about" in error_of(lambda: workspace.valuer.run(outputs, settings))


def test_explaining_a_fault_draws_only_for_its_scenario(load):
    model = load(SPEC.replace("per year", "per step"))
    project = workspace_of(model).project
    evaluator = Evaluator(project.clock, project.data, project.defaults)
    output = project.graphs.of(["summed"]).outputs["summed"]
    found, peak = with_peak(lambda: evaluator.value(output, At().moved(["scenario"], [9_999])))
    assert found.value == pytest.approx(model.run("summed")["summed"][-1], rel=1e-12)
    assert peak < 5 * MB


def test_a_function_whose_draws_would_not_fit_is_refused(load, free, x64):
    model = load(SPEC)
    free(100 * MB)
    assert "the draws of 'u'" in error_of(lambda: model.function("summed")(model.assumptions))


def capped(*arguments):
    line = ["bash", "-c", 'ulimit -v 5000000 && exec "$@"', "-", sys.executable, "-m", "thiele", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize("command", [["run"], ["sens", "--of", "tail"]])
def test_700_000_scenarios_under_5_gb_run_or_are_refused_beforehand(command):
    done = capped(*command, EXAMPLE, "--scenarios", 700_000)
    assert "564,108.92" in done.stdout or "error: this run needs about" in done.stderr
    assert "Traceback" not in done.stderr
