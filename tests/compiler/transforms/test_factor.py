"""Regrouping saves work, and changes no fault, decision, exact 0 or derivative."""

import numpy as np
import pytest

from tests.helpers import close, error_of, plainly, plan_of, tuned, write
from thiele.compiler.scheduling.passes import plan_passes
from thiele.compiler.transforms.costs import Costs, Pace

MANY = 40
"""More points than are compiled quickly, without the optimisations that fuse."""
A, B = np.random.default_rng(0).uniform(0.05, 0.95, (2, MANY))
POINTS = "a,b\n" + "".join(f"{a},{b}\n" for a, b in zip(A, B, strict=True))
T = np.arange(24)


def product(body, rest=""):
    return f"""
        timeline monthly for 2 years
        assume k = 1
        product p {{
          points from "p.csv" {{ a: number, b: number }}
          x = prev(x * 0.99, a)
          {body}
        }}
        {rest}
    """


def work_on_each_step(model, name):
    plan = plan_of(model, name)
    costs = Costs(plan.clock, holds=True)
    ops = (op for stage in plan.stages for this in plan_passes(stage) for op in this.body)
    return sum(op.is_elementwise and bool(op.axes.points) and costs.pace(op) is Pace.EACH_STEP for op in ops)


@pytest.mark.parametrize(
    ("formula", "factor"),
    [
        ("x * a + x * b - x", lambda a, b, year: a + b - 1),
        ("-(x * a * year) * b", lambda a, b, year: -a * b * year),
        ("x / b / year", lambda a, b, year: 1 / b / year),
        ("x * b - a * (if year == 1 then x * b else 0)", lambda a, b, year: b - a * b * (year == 1)),
        ("x - (if year == 1 then 0 else if a < b then x else 0)", lambda a, b, year: 1 - (year > 1) * (a < b)),
    ],
)
def test_a_count_is_multiplied_once(expect, formula, factor):
    a, b = A[:, None], B[:, None]
    model = expect(product(f"y = {formula}"), {"p.y": a * 0.99**T * factor(a, b, T // 12 + 1)}, p=POINTS)
    assert work_on_each_step(model, "p.y") == work_on_each_step(model, "p.x") + 1


def test_sums_over_keys_of_one_count_become_one(expect):
    body = """
        table held[j in 1..3] = prev(held[j] * 0.5, a * j)
        y = sum(held[j] * j for j in 1..3) - b * sum(held[j] for j in 1..3)
    """
    model = expect(product(body), {"p.y": (A * (14 - 6 * B))[:, None] * 0.5**T}, p=POINTS)
    ops = [op for stage in plan_of(model, "p.y").stages for op in stage.body]
    assert sum(type(op.opcode).__name__ == "SumAlong" for op in ops) == 1


def test_a_long_sum_makes_a_program_in_proportion(load):
    def size(terms):
        lines = ["y0 = x", *(f"y{n + 1} = x * (a + {n}) - y{n}" for n in range(terms)), f"y = y{terms}"]
        model = load(product("\n".join(lines)), p=POINTS)
        return max(op.id for stage in plan_of(model, "p.y").stages for op in stage.body)

    assert size(400) < 4.5 * size(100)


@pytest.mark.parametrize(
    "formula",
    [
        "bad * a - bad * a",
        "bad - bad",
        "x * (1 / (year - 2)) - x * (1 / (year - 2))",
        "(if year == 1 then x * a else 0) * (1 / (year - 2))",
        "x + (if year == 1 then x * a else 0) * (1 / (year - 2))",
        "bad * 0 + (if year == 1 then bad * a else 0)",
        "x * a / (year - 2)",
        "x * a / (1 / (year - 2))",
    ],
)
def test_no_fault_is_lost(load, formula):
    spec = product(f"bad = x / (t - 15); y = {formula}", "result r = total(sum(p.y))")
    assert "division by zero" in error_of(load(spec, p=POINTS).run)


@pytest.mark.parametrize(
    "formula",
    [
        "if year == 1 then bad * a else 0",
        "b * (if year == 1 then bad * a else 0) + x",
        "x + (if year == 1 then x / (year - 2) else 0)",
        "(if year == 2 then 0 else bad * a) + (if t < 15 then bad * b else 0)",
        "if a < b then (if year == 1 then bad / (year - 2) else 0) else 0",
    ],
)
def test_a_fault_that_does_not_count_stays_out(load, formula):
    model = load(product(f"bad = x / (t - 15); y = {formula}", "result r = sum(p.y)"), p=POINTS)
    close(model.run()["r"], plainly(model, "r")[0])


@pytest.mark.parametrize("share", [True, False])
@pytest.mark.parametrize("last", ["1", "year > 0", "t >= 0", "x / x", "(49 * x) / 49 / x + 1e-15", "x * 0 + 1"])
def test_a_rate_of_one_leaves_nobody(tmp_path, last, share):
    body = f"""
        enter 1000 * a
        decrement deaths rate a / year per year
        decrement lapses rate b per year
        decrement others rate {last} per year
        result left = survivors
        result rest = in_force - deaths - lapses - others
    """
    run = tuned(write(tmp_path, product(body), p=POINTS), share=share).run()
    assert not np.any(run["p.left"])
    assert not np.any(run["p.rest"])


def test_a_rate_of_nothing_changes_nothing(load):
    body = """
        enter a
        decrement deaths rate (k - 1) * year per year
        decrement lapses rate (k - 1) * x per step
        result left = survivors
    """
    assert np.array_equal(load(product(body), p=POINTS).run()["p.left"], np.tile(A[:, None], 24))


def test_a_rate_is_not_regrouped_to_a_speck_short_of_one(expect):
    body = "n = prev(n, 49); decrement deaths rate n / (48 + k) per year"
    expect(product(body, "left = total(sum(p.survivors))"), {"left": 0}, p=POINTS)


def test_what_feeds_a_decision_keeps_its_digits(expect):
    body = """
        n = prev(n, 49)
        whole = floor(n / (48 + k))
        same = n * a + n * b == 49 * a + 49 * b
    """
    expect(product(body), {"p.whole": np.ones((MANY, 24)), "p.same": np.ones((MANY, 24))}, p=POINTS)


def test_a_tie_still_shares_its_slope(load):
    spec = product("n = prev(n, 49); y = max(n * k * a + n * b, 49 * a + 49 * b)", "result r = total(sum(p.y))")
    close(load(spec, p=POINTS).sensitivities("r")["k"], 0.5 * 49 * 24 * A.sum())


@pytest.mark.parametrize("k", [0, 0.3, 1])
def test_derivatives_are_those_of_the_program_as_written(tmp_path, k):
    body = """
        expire on step 20
        decrement deaths rate k * a / year per year
        decrement lapses rate k per step
        income premiums = b * in_force * sqrt(20 - t) at start
        outgo claims = ((a + k) * deaths + lapses / (k + year)) at end
        outgo commission = if year == 1 then k * premiums else 0
    """
    path = write(
        tmp_path, product(body, "result r = pv(total(p.cash_flow), k / 10)").replace("k = 1", f"k = {k}"), p=POINTS
    )
    on, off = (tuned(path, factor_counts=switch).sensitivities("r", ["k", "p.b"]) for switch in (True, False))
    for name in ("k", "p.b"):
        close(on[name], off[name])
    if 0 < k < 1:
        close(on["k"], plainly(tuned(path), "r", {"k": np.array(1.0)})[1])


def test_a_count_that_dwindles_to_nothing_makes_no_overflow(load):
    body = """
        decrement deaths rate 0.9 per month
        fund = prev(fund * 0.1, a * scenario)
        per_policy = if in_force > 1e-307 then k * 1e9 * b * fund / in_force else 0
    """
    spec = product(body, "scenarios 2\nresult r = mean(sum(total(p.per_policy)))").replace("2 years", "30 years")
    model = load(spec, p=POINTS)
    steps = np.sum(np.cumprod([1] + [1 - 0.9] * 359) > 1e-307)
    expected = 1e9 * np.sum(A * B) * 1.5 * steps
    close(model.run()["r"], expected)
    close(model.sensitivities("r", wrt=["k"])["k"], expected)


def test_ties_are_still_settled_after_such_an_overflow(load):
    body = """
        decrement deaths rate 0.9 per month
        fund = prev(fund * 0.1, a * scenario)
        per_policy = if in_force > 1e-307 then 1e9 * b * fund / in_force else 0
    """
    # The nested ties come to 0 on both sides of k = 1.
    rest = "scenarios 2\nresult r = mean(sum(total(p.per_policy))) * (1 + max(0 - max(k - 1, 0), 0))"
    model = load(product(body, rest).replace("2 years", "30 years"), p=POINTS)
    assert model.sensitivities("r", wrt=["k"])["k"] == 0
