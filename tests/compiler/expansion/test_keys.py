"""Lags, sums over keys, derived tables and groups."""

import json

import pytest

from tests.compiler.transforms.test_derivatives import both_ways
from tests.helpers import close, error_of, workspace_of
from thiele.cli.documents import of_run


def test_lags(expect):
    spec = """
        timeline annual for 6 years
        a = prev(t + 1, -t, steps: 2)
        b = next(t, 9, steps: 4)
        ladder = 2 * prev(ladder, 1, steps: 2)
        recent = sum(prev(t + 1, 0, steps: k) for k in 1..3)
        far = prev(t, 7, steps: 99)
        product p {
          points from "p.csv" { n: number, first: int }
          enter on step first
          own = prev(in_force * t, -1, steps: n)
        }
    """
    expected = {
        "a": [0, -1, 1, 2, 3, 4],
        "b": [4, 5, 9, 9, 9, 9],
        "ladder": [2, 2, 4, 4, 8, 8],
        "recent": [0, 1, 3, 6, 9, 12],
        "far": [7] * 6,
        "p.own": [[-1, 0, 1, 2, 3, 4], [0, -1, -1, -1, 1, 2]],
    }
    expect(spec, expected, p="n,first\n1,0\n3,1")


def test_one_step_and_one_scenario(expect, load):
    spec = """
        timeline annual for 3 years
        scenarios 2
        x = 10 * scenario + t
        table a[k in [2, 0]] = in_scenario(on_step(x, k), 2)
    """
    expect(spec, {"a": [22, 20]})
    assert "no step 3" in error_of(load(spec + "\nresult b = on_step(x, 3)").run)
    assert "no scenario 0" in error_of(load(spec + "\nresult b = in_scenario(x, 0)").run)


def test_functions_over_keys(expect):
    spec = """
        timeline annual for 2 years
        table q[sex, age] { "M", 1: 2, "M", 4: 3, "F", 1: 5, "F", 4: 7 }
        size = 3
        a = sum(k for k in 1..2 * size)
        b = product(q[s, x] for s in q.sex, x in q.age)
        c = mean(q[s, x] for s in ["F"], x in q.age) + mean(k for k in 1..9 where k > 6)
        d = greatest(q["M", x] for x in q.age) - least(k ^ 2 for k in -2..4 where k != 0)
        e = sum(sum(j for j in 1..3 where j <= k) for k in 1..3)
        f = sum(1 / k for k in 0..2 where k > t)
        g = pv(sum(k at end for k in 1..2), 100%)
        h = sum(1 for k in 1..1 / dt)
    """
    expect(spec, {"a": 21, "b": 210, "c": 14, "d": 2, "e": 10, "f": [1.5, 0.5], "g": 2.25, "h": 1})


def test_derived_tables(expect, load):
    spec = """
        timeline annual for 3 years
        scenarios 2
        table square[k in 0..3] = k ^ 2
        table paths[sex in ["M", "F"], k in [5, 1]] = k * scenario + t * (sex == "F")
        table cohort[k in 0..2] = prev(if k == 0 then 1 else 2 * cohort[k - 1], 0)
        table unsafe[k in 0..1] = 1 / k
        table line[k in [0, 10]] = 3 * k interpolate k carry k
        margin up { square += 1; paths = 0 }
        product p { points from "p.csv" { sex: text, k: number } }
        a = square[t + 1]
        b = paths[p.sex, p.k]
        c = square[2] under up
        d = unsafe[1] + line[2.5] + line[99]
        result off = square[t + 2]
    """
    expected = {
        "a": [1, 4, 9],
        "b": [[[1, 2, 3], [5, 5, 5]], [[2, 3, 4], [10, 10, 10]]],
        "c": 5,
        "d": 38.5,
        "cohort": [[0, 1, 1], [0, 0, 2], [0, 0, 0]],
    }
    model = expect(spec, expected, p="sex,k\nF,1\nM,5")
    assert "table 'square' has no value for k = 4" in error_of(model.run)
    assert "k = 0" in error_of(lambda: model.run("unsafe"))


@pytest.mark.slow
def test_derivatives_pass_through_keys(load):
    spec = """
        timeline annual for 3 years
        scenarios 2
        assume a = 2
        table q[k] { 1: 0, 2: 3, 3: 4 }
        table moving[k in q.k] = a * q[k] * t * scenario
        product p { points from "p.csv" { k: int } }
        result x = product(q[k] for k in q.k) + greatest(a * k for k in 1..5) + mean(sum(total(moving[p.k])))
                   + sum(prev(a ^ 2, 0, steps: 2))
    """
    found = both_ways(load(spec, p="k\n2\n2\n3"), "x")
    close(found["q"], [12, 18, 9])
    close(found["a"], 5 + 45 + 4)


GROUPS = """
timeline annual for 2 years
product p { points from "p.csv" { plan: text, sold: int, n: number }; outgo paid = n * in_force at end }
result by_plan[plan in p.plan] = pv(total(p.paid by p.plan), 100%)
result grid[plan in p.plan, decade in 200..201] = total(p.n by p.plan, p.sold // 10)
share = p.n / grid[p.plan, p.sold // 10]
"""


def test_totals_by_group(expect):
    points = "plan,sold,n\nb,2001,1\na,2015,2\nb,2009,3"
    model = expect(GROUPS, {"by_plan": [1.5, 3], "grid": [[0, 2], [4, 0]], "share": [0.25, 1, 0.75]}, p=points)
    run = model.run()
    assert run.axes("grid") == ("plan", "decade")
    assert run.labels("grid") == [["a", "b"], [200, 201]]
    document = of_run(workspace_of(model).run())
    assert json.loads(json.dumps(document))["keys"]["by_plan"] == [{"name": "plan", "values": ["a", "b"]}]


@pytest.mark.parametrize("others", [1, 50])
def test_no_point_is_left_out_of_the_groups(load, others):
    message = error_of(load(GROUPS, p="plan,sold,n\n" + "a,2001,1\n" * others + "a,1999,1").run)
    assert "no group for decade = 199" in message
    assert f"line {others + 2}" in message


def test_a_total_by_group_cannot_reach_a_margin_through_a_function(load):
    spec = """
        table q[k] { 1: 5 }
        product p { points from "p.csv" { n: int } }
        function grouped(value, group) = total(value by group)
        margin m { q = grouped(p.n, p.n) }
        result y = q[1] under m
    """
    assert "this belongs in a table with 1 key" in error_of(lambda: load(spec, p="n\n1"))


def test_a_key_runs_over_a_statement_of_several_tables(expect):
    expect(
        """
        table stress[name] from "s.csv" { up: number, down: number }
        result gap[name in stress.name] = stress.up[name] - stress.down[name]
        """,
        {"gap": [1, 3]},
        s="name,up,down\nmild,2,1\nharsh,5,2\n",
    )
