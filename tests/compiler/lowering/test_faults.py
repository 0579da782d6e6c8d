"""A fault in a value that counts is an error. One in a value that does not count is not."""

import re

import numpy as np
import pandas as pd
import pytest

import thiele
from tests.helpers import error_of, tuned, workspace_of, write

BAD = ["1 / zero", "-1 / zero", "log(zero - 1)"]
SWALLOWERS = [
    *("if bad > 0 then 1 else 2", "bad == 1", "not (bad < 0)", "bad < 0 or zero == 0", "zero == 0 and bad < 0"),
    *("1 / bad", "1 // bad", "1 mod bad", "exp(bad)", "bad ^ 0", "1 ^ bad", "0 * bad", "min(bad, 1)", "max(bad, 1)"),
    *("clamp(bad, 0, 1)", "clamp(1, bad, 2)", "clamp(1, 0, bad)", "q[bad]", "wide[bad]", "pv(1 at end, bad)"),
    *("greatest(if t == 1 then bad else 1)", "least(if t == 1 then bad else 1)", "irr((t - 1 + bad) at end)"),
    *("cte(if scenario == 2 then bad else 1, 90%)", "percentile(if scenario == 2 then bad else 1, 50%)"),
    *("(t > 5 * scenario) * bad", "bad * (if zero == t + 1 then 1 else 0)", "(zero > t) / bad", "bad - bad"),
    *("sqrt(bad) * sqrt(bad)", "log(exp(bad))", "exp(bad) * exp(-bad)", "bad / bad", "abs(bad) >= 0"),
    *("round(bad)", "round(1, bad)", "prev(1, 1, steps: bad)", "on_step(t, bad)", "in_scenario(1, bad)", "own[bad]"),
    *("least(if k == 1 then bad else 0 for k in 1..3)", "product(k * bad for k in 0..2)", "between[bad]"),
    *("sum(1 for k in 1..2 where bad > k)", "year_of(add_months(date(2000, 1, 1), bad))", "day_of(date(bad, 1, 1))"),
    *("p.d.q", "p.in_force", "flip", "sd(bad)", 'if (if bad > 0 then "a" else "b") == "a" then 1 else 2'),
]
SETTING = """
timeline annual for 3 years
scenarios 5
assume zero = 0
table q[k] { 0..: 1 }
table wide[k] { -1e9..0: 1, 1e7..: 2 }
table own[k in [0, 5]] = k
table between[k] interpolate k carry k { 0: 1, 1: 1 }
product p { decrement d rate bad per year }
random flip = bernoulli(bad) per scenario
"""


@pytest.mark.parametrize("bad", BAD)
def test_no_operation_swallows_a_fault(tmp_path, bad):
    formulas = {f"x{number}": text for number, text in enumerate(SWALLOWERS)}
    spec = f"{SETTING}bad = {bad}\n" + "\n".join(f"{name} = {text}" for name, text in formulas.items())
    model = tuned(write(tmp_path, spec), quick_compile=False)
    project, calculator = workspace_of(model).project, workspace_of(model).valuer.calculator
    outputs = project.graphs.of(list(formulas)).outputs
    for text, values in zip(SWALLOWERS, calculator.compute(tuple(outputs.values()), project.defaults), strict=True):
        assert not np.isfinite(values).all(), text
    message = error_of(lambda: model.run(list(formulas)))
    assert message.count("error:") == 1
    assert "in 'bad'" in message


def test_what_does_not_count_is_no_fault(expect):
    spec = """
        timeline annual for 3 years
        assume zero = 0
        table q[k] { 1..2: 5 }
        bad = 1 / zero
        product p {
          enter on step 1
          inside = q[t] / t
        }
        a = if zero == 0 then 1 else bad
        b = zero != 0 and bad > 1
        c = zero == 0 or bad > 1
        d = prev(1 / (2 - t), 0)
        e = final(1 / t)
        f = total(p.inside)
        g = pv(1 at start, if t == 2 then bad else 0)
    """
    expect(spec, {"a": 1, "b": 0, "c": 1, "d": [0, 0.5, 1], "e": 0.5, "f": [0, 5, 2.5], "g": 3})


def test_a_fault_is_blamed_on_the_formula_where_it_counts(load):
    model = load("assume z = 0\nsafe = if z == 0 then 0 else 1 / z\nunsafe = 1 / z\nresult x = safe + unsafe")
    assert "in 'unsafe'" in error_of(model.run)


def test_a_rate_that_runs_out_is_a_fault_after_every_cover_has_ended(load):
    spec = """
        timeline annual for 5 years
        table i[year] { 1..3: 5% }
        product p { expire on step 2 }
        result x = pv(total(p.in_force at end), i[year])
    """
    assert "year = 4" in error_of(load(spec).run)


@pytest.mark.parametrize(
    "result",
    [
        "cte(pv(total(p.x at end), 1%), 90%)",
        "total(mean(sum(p.x)))",
        "mean(final(p.x) + sum(p.x))",
        "mean(final(total(p.pooled)))",
    ],
)
def test_a_fault_is_found_among_many_points_and_scenarios(tmp_path, result):
    spec = f"""
        timeline monthly for 1 year
        scenarios 200
        product p {{
          points from "p.csv" {{ n: int, last: int }}
          expire on step last
          x = 1 / (abs(n - 4321) + abs(t - 7) + abs(scenario - 150))
          pooled = x + prev(total(pooled), 0) / 1e4
        }}
        result y = {result}
    """
    points = pd.DataFrame({"id": [f"P{n}" for n in range(5000)], "n": range(5000), "last": 8 + np.arange(5000) % 5})
    message = error_of(thiele.load(write(tmp_path, spec, p=points.to_csv(index=False))).run)
    assert "division by zero" in message
    assert "in 'p.x'" in message
    assert "p.csv, line 4323 (P4321), step 7, scenario 150" in message
    assert "more point" not in message


def test_a_fault_that_spoils_every_point_is_probed_for_once(load, monkeypatch):
    spec = """
        timeline annual for 2 years
        product p {
          points from "p.csv" { n: int }
          pooled = 1 / (n - 77) + prev(total(pooled), 0)
        }
        result y = final(total(p.pooled))
    """
    model, runs = load(spec, p="n\n" + "\n".join(map(str, range(200)))), []
    calculator = workspace_of(model).valuer.calculator
    compute = calculator.compute
    monkeypatch.setattr(calculator, "compute", lambda *given: runs.append(given) or compute(*given))
    assert "line 79" in error_of(model.run)
    assert len(runs) < 10


def test_independent_faults_are_reported_together_and_counted(load):
    spec = """
        timeline annual for 2 years
        table q[age] { 20..60: 1% }
        product p {
          points from "p.csv" { age: int, face: number }
          x = q[age + t] / face
        }
        result a = sum(total(p.x))
        result b = log(0)
    """
    rows = ["30,1"] * 20 + ["17,1", "60,1", "30,0", "99,1"]
    message = error_of(load(spec, p="\n".join(["age,face", *rows])).run)
    assert re.findall("error: (.*)", message) == [
        "table 'q' has no value for age = 17",
        "division by zero",
        "log(0) has no value",
    ]
    assert "line 22, step 0; 2 more points have the same fault" in message
