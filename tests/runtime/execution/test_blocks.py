"""Results do not depend on how the work is divided."""

import numpy as np
import pandas as pd
import pytest

import thiele
from tests.helpers import EXAMPLE, close, engines_of, error_of, plainly, tuned, workspace_of, write
from thiele.compiler.graph.axes import Axes
from thiele.compiler.pipeline import Request

COUNT = 333


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    random = np.random.default_rng(1)
    policies = pd.DataFrame(
        {
            "sex": random.choice(["M", "F"], COUNT),
            "issue_age": random.integers(20, 60, COUNT),
            "term_years": random.integers(1, 12, COUNT),
            "face": random.uniform(1e5, 2e6, COUNT),
            "annual_premium": random.uniform(200, 3000, COUNT),
            "months_in_force": random.integers(0, 40, COUNT),
        }
    )
    text = EXAMPLE.read_text().replace("1_000", "30").replace("30 years", "10 years")
    path = write(tmp_path_factory.mktemp("block"), text + "result each = prospective(term.cash_flow, interest)")
    return path, policies


@pytest.fixture(scope="module")
def expected(block):
    return answers(tuned(block[0], {"term": block[1]}))


def answers(model):
    slopes = model.sensitivities("tail_after_treaty", ["interest", "male", "term.face"])
    return {**model.run(["reserve", "tail", "each"]), **slopes}


@pytest.mark.slow
@pytest.mark.parametrize(
    "tuning",
    [
        {"block_points": 7, "block_scenarios": 8, "workers": 3},
        {"block_points": 512, "workers": 1, "cut_at_horizon": False, "tabulate": False, "sum_by_point": False},
    ],
)
def test_block_size_cores_and_order_do_not_matter(block, expected, tuning):
    path, policies = block
    order = np.random.default_rng(2).permutation(COUNT)
    found = answers(tuned(path, {"term": policies.iloc[order]}, **tuning))
    expected = expected | {"each": expected["each"][:, order], "term.face": expected["term.face"][order]}
    for name, value in expected.items():
        close(found[name], value)


def test_the_number_of_cores_changes_no_digit(block):
    path, policies = block
    one, four = (tuned(path, {"term": policies}, block_points=4, workers=n).run("loss")["loss"] for n in (1, 4))
    assert np.array_equal(one, four)


def test_nothing_held_grows_with_points_and_scenarios_and_steps(block):
    path, policies = block
    model = thiele.load(path, {"term": pd.concat([policies] * 300)})
    project = workspace_of(model).project
    output = project.graphs.of(["tail_after_treaty"]).outputs["tail_after_treaty"]
    engine = engines_of(model).of(Request((output,), 5000, tuple(project.defaults.values)))
    for runner in engine.runners:
        assert runner.stored < 10_000_000
        assert all(op.axes == Axes(points="term") for op in runner.stage.inputs if op.axes.points)
        assert not any(op.axes.points for op in runner.stage.outputs)


def test_a_result_too_large_to_hold_is_refused(block):
    path, policies = block
    assert "the limit is" in error_of(lambda: thiele.load(path, {"term": policies}).run("each", scenarios=100_000))


def test_progress_runs_up_to_one(block):
    path, policies = block
    shares = []
    tuned(path, {"term": policies}, block_points=4).run("reserve", progress=shares.append)
    assert len(shares) > 2
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_a_total_that_feeds_back_is_blocked_by_scenario(tmp_path):
    spec = """
        timeline annual for 3 years
        scenarios 1_000
        product p {
          points from "p.csv" { n: number }
          account = prev(account * (1 + scenario / total(account)), n)
        }
        result x = final(total(p.account))
    """
    model = thiele.load(write(tmp_path, spec), {"p": pd.DataFrame({"n": np.ones(3000)})})
    close(model.run()["x"], 3000 + 2 * np.arange(1, 1001))
    (coupled,) = (r for engine in engines_of(model).held.values() for r in engine.runners if r.stage.coupled)
    assert coupled.tiling.scenarios * coupled.tiling.points[0] < 100_000


def test_yearly_values_are_held_across_mixed_anniversaries_in_both_directions(tmp_path):
    spec = """
        timeline monthly for 41 months
        scenarios 2
        assume scale = 1
        random shock = lognormal(mean: 1, sd: 30%) per year
        table q[k] { -1..1: 10%, 2..: 40% }
        product p {
          points from "p.csv" { months: int }
          decrement deaths rate scale * shock * q[(months + t) // 12] per year
          ahead = prospective(deaths at end, q[(months + t - 5) // 12])
        }
        result x = mean(sum(total(p.ahead)))
    """
    model = tuned(write(tmp_path, spec, p="months\n0\n7\n7\n20\n3"), block_points=2, quick_compile=False)
    found = model.sensitivities("x")
    close([found.value, found["scale"]], plainly(model, "x", {"scale": np.asarray(1.0)}))


def test_scenarios_without_points_are_divided_too(tmp_path):
    spec = """
        timeline annual for 3 years
        scenarios 5_001
        assume a = 2
        table w[k] { 1..2: 1, 3..: 10 }
        result grown[k in 1..4] = cumulative(a * w[k] * scenario)
    """
    model, numbers = thiele.load(write(tmp_path, spec)), np.arange(1, 5_002)
    close(model.run("grown")["grown"], 2 * np.einsum("k,s,t->kst", [1, 1, 10, 10], numbers, [1, 2, 3]))
    assert any(len(runner.chunks) > 1 for each in engines_of(model).held.values() for runner in each.runners)
