import math
from statistics import NormalDist

import jax
import numpy as np
import pandas as pd
import pytest

import thiele
from tests.helpers import EXAMPLE, close, write

POLICIES = pd.read_csv(EXAMPLE.with_name("policies.csv"))
PROFIT_TEST = """
strain = (if t == 0 then 400_000 else 0) at start
result yield = mean(irr(total(term.premiums - term.expenses) + excess.cash_flow / 9 - strain)) under prudent
result overall = tail_after_treaty under prudent
"""


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    text = EXAMPLE.read_text().replace("scenarios 1_000", "scenarios 60") + PROFIT_TEST
    return write(tmp_path_factory.mktemp("example"), text, policies=POLICIES.to_csv(index=False))


@pytest.mark.parametrize("result", ["overall", "yield"])
def test_derivatives_agree_with_finite_differences(example, result):
    """Scalars, table cells, columns, and margin and treaty terms: through `cte`, and through `irr`."""
    model = thiele.load(example)
    found = model.sensitivities(result, [*model.assumptions, "term.face", "term.annual_premium"])
    assert not found.flags

    def check(slopes, values, rerun):
        for cell in np.argsort(-np.abs(np.ravel(slopes)))[:2]:
            bump = np.zeros(np.size(values))
            bump[cell] = size = 1e-5 * np.ravel(values)[cell]
            up, down = (rerun(values + sign * bump.reshape(np.shape(values)))[result] for sign in (1, -1))
            assert np.ravel(slopes)[cell] == pytest.approx((up - down) / (2 * size), rel=1e-5)

    for name, values in model.assumptions.items():
        check(found[name], values, lambda moved, name=name: model.run(result, set={name: moved}))
    faces = POLICIES.face.to_numpy(float)
    check(
        found["term.face"], faces, lambda moved: thiele.load(example, {"term": POLICIES.assign(face=moved)}).run(result)
    )
    assert all(np.any(found[name]) for name in found if (result, name) != ("yield", "interest"))


def both_ways(model, result):
    """The derivatives by the compiler's own sweep, once they agree with JAX's in both its modes."""
    found = model.sensitivities(result)
    with jax.enable_x64(True):
        for differentiate in (jax.grad, jax.jacfwd):
            for name, slope in differentiate(model.function(result))(model.assumptions).items():
                close(slope, found[name], rel=1e-9)
    return found


def test_slopes_stay_finite_where_a_table_holds_certain_death(load):
    spec = """
        timeline monthly for 3 years
        assume scale = 1
        table q[year] { 1: 50%, 2..: 1 }
        product p { decrement deaths rate scale * q[year] per year }
        result months = sum(total(p.in_force))
    """
    found = both_ways(load(spec), "months")
    slope = -sum(k / 12 * 0.5 ** (k / 12 - 1) for k in range(1, 13))
    close(found["q"], [slope, 0])
    close(found["scale"], slope / 2)


def test_a_branch_that_is_not_taken_has_no_part_in_a_derivative(load):
    spec = """
        timeline annual for 3 years
        assume a = 2
        table q[k] { 1..2: 3 }
        result x = sum(if t > 0 then a / (a * t) ^ 2 + sqrt(a * t) + a * q[t] + log(a * t) else a) + sqrt(max(-a, 0))
    """
    model = load(spec)
    found = both_ways(model, "x")
    close(found["a"], -1.25 / 4 + (1 + 2**0.5) / (2 * 2**0.5) + 6 + 1 + 1)
    with jax.enable_x64(True):
        curvature = jax.hessian(model.function("x"))(model.assumptions)["a"]["a"]
    close(curvature, 2.5 / 8 - (1 + 2**0.5) / (4 * 2**1.5) - 0.5)


def test_at_a_tie_the_derivative_is_the_average_of_both_sides(load):
    spec = """
        assume a = 1
        assume b = 1
        assume c = 0
        assume d = 2
        result x = max(a, 1) + 3 * min(b, 1) + abs(c) + 5 * clamp(d, 0, 2)
    """
    assert dict(both_ways(load(spec), "x")) == {"a": 0.5, "b": 1.5, "c": 0, "d": 2.5}


@pytest.mark.slow
def test_derivatives_by_the_level_of_a_statistic(load):
    spec = """
        scenarios 5
        assume p = 70%
        assume edge = 60%
        assume zero = 0
        assume one = 1
        x = scenario ^ 2
        result y = cte(x, p) + percentile(x, p) + cte(x, edge) + percentile(x, zero) + percentile(x, one) + cte(x, zero)
    """
    found = both_ways(load(spec), "y")
    close(found["p"], (22 - 16) / 0.3 + 4 * 7)
    close(found["edge"], (20.5 - (9 + 16) / 2) / 0.4)
    close(found["zero"], 4 * 3 + (11 - 1))
    close(found["one"], 4 * 9)


def test_a_lognormal_has_a_slope_at_no_spread(load):
    spec = """
        scenarios 3
        assume spread = 0
        random z = lognormal(mean: 2, sd: spread) per scenario
        result x = mean(z)
    """
    model = load(spec)
    close(both_ways(model, "x")["spread"], (model.run(set={"spread": 1e-7})["x"] - 2) / 1e-7, rel=1e-6)


def test_what_is_not_a_slope_is_flagged(load):
    spec = """
        timeline annual for 5 years
        scenarios 100
        assume chance = 20%
        assume trigger = 1
        assume size = 1
        assume length = 3
        assume smooth = 1
        assume nought = 0
        assume unused = 1
        table odds[year] { 1..: 5% }
        table q[age] { 0..: 1 }
        random event = bernoulli(chance + odds[year]) per year
        random z = normal(mean: size, sd: 1) per scenario
        product p {
          points from "p.csv" { age: int }
          expire on step length
          x = chance + event + (if z > trigger then z else 0) + smooth * q[age] + sqrt(nought)
        }
        result y = mean(sum(total(p.x)))
    """
    model = load(spec, p="age\n40")
    with pytest.warns(thiele.ThieleWarning, match="is flagged"):
        found = model.sensitivities("y", [*model.assumptions, "p.age"])
    missing = {"chance", "odds", "trigger", "length", "p.age", "nought"}
    assert {name for name in found if np.isnan(found[name]).any()} == missing
    assert set(found.flags) == missing | {"size"}
    assert "bernoulli" in found.flags["chance"]
    assert (found["smooth"], found["unused"]) == (3, 0)


def test_a_whole_number_column_has_a_derivative(load):
    spec = 'product p { points from "p.csv" { n: int } }\nresult x = total(p.n ^ 2 + p.n * p.n)'
    close(load(spec, p="n\n2\n5").sensitivities("x", "p.n")["p.n"], [8, 20])


def test_the_smoothed_slope_of_a_percentile_has_an_honest_standard_error(load):
    """The 95th percentile of a * X + b * Y is 1.645 * hypot(a, b)."""
    spec = """
        scenarios 4_000
        assume a = 3
        assume b = 4
        random x = normal(mean: 0, sd: 1) per scenario
        random y = normal(mean: 0, sd: 1) per scenario
        result high = percentile(a * x + b * y, 95%)
    """
    model, truth = load(spec), NormalDist().inv_cdf(0.95) * 3 / 5
    found = [model.sensitivities("high", seed=seed) for seed in range(40)]
    estimates, errors = np.array([each.smoothed["a"] for each in found]).T
    actual_error = math.sqrt(np.mean((estimates - truth) ** 2))
    assert 0.7 < errors.mean() / actual_error < 1.4
    assert actual_error < np.std([each["a"] for each in found]) / 5


@pytest.mark.slow
def test_ties_among_many_are_shared_equally_in_any_order(load):
    spec = """
        timeline annual for 4 years
        assume a = 0
        assume b = 0
        assume c = 0
        assume growth = 0
        result x = max(a, 0, 0) + min(0, 0, b) + greatest(100 * (1 + growth) ^ t) + least(c * k for k in 1..5)
    """
    close(list(both_ways(load(spec), "x").values()), [1 / 3, 1 / 3, 3, 150])


@pytest.mark.parametrize("statistic", ["cte(z, 95%)", "sd(z)"])
def test_a_volatility_of_zero_is_flagged(load, statistic):
    model = load(f"scenarios 99\nassume s = 0\nrandom z = normal(mean: 0, sd: s) per scenario\nresult x = {statistic}")
    assert "every scenario is equal" in model.sensitivities("x").flags["s"]
    assert not model.sensitivities("x", set={"s": 1}).flags


def test_no_name_of_a_table_hides_the_jump_at_its_keys(load):
    model = load("assume age = 40\ntable seamless[k] { 0..40: 1, 41..: 2 }\nresult y = age * seamless[age]")
    assert "a table key" in model.sensitivities("y").flags["age"]
