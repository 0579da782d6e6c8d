"""A formula has one value. Python's own arithmetic, which fuses nothing, gives the expected ones."""

import numpy as np
import pytest

from tests.helpers import close, error_of, plan_of, tuned, write
from thiele.compiler.ir import opcodes
from thiele.compiler.scheduling.passes import plan_passes

MANY = 40
"""More points than are compiled quickly, without the optimisations that fuse."""


def rows(header, row):
    return f"{header}\n" + f"{row}\n" * MANY


def test_a_balance_of_nothing_is_not_above_nothing(expect):
    spec = """
        timeline annual for 2 years
        product p {
          points from "p.csv" { face: number, share: number, retention: number }
          ceded = face * share - retention
          later = prev(later, 0) + face * (share + 0 * t) - retention
        }
        ceded = total(p.ceded)
        fees = total(sum(if p.ceded > 0 or p.later > 0 then 50 else 0))
        lots = total(ceil(p.ceded / 1000))
    """
    model = expect(spec, {"fees": 0, "lots": 0}, p=rows("face,share,retention", "1000000,0.1,100000"))
    assert model.run("ceded")["ceded"] == 0


def test_a_series_reaches_its_greatest(expect):
    spec = """
        timeline monthly for 5 years
        assume i = 4%
        product p {
          points from "p.csv" { premium: number }
          fund = prev(fund, 0) * (1 + i) ^ dt + premium * (1 - t / 30)
        }
        peak = sum(if p.fund == greatest(p.fund) then t else 0)
    """
    expect(spec, {"peak": [31] * MANY}, p="premium\n" + "".join(f"{100 + 7.3 * n}\n" for n in range(MANY)))


@pytest.mark.parametrize("formula", ["sqrt({})", "({}) ^ 0.5", "band[{}]"])
def test_a_speck_makes_no_fault(expect, formula):
    spec = f"""
        timeline annual for 1 year
        table band[k] {{ 0: 0 }}
        product p {{ points from "p.csv" {{ a: number, b: number, c: number }} }}
        r = total(sum({formula.format("p.c - p.a * (p.b + t)")}))
    """
    expect(spec, {"r": 0}, p=rows("a,b,c", "1000000,0.1,100000"))


def test_a_speck_hides_no_division_by_zero(load):
    spec = """
        timeline annual for 1 year
        product p { points from "p.csv" { a: number, b: number, c: number } }
        result r = total(sum(1 / (p.a * (p.b + t) - p.c)))
    """
    assert "division by zero" in error_of(load(spec, p=rows("a,b,c", "1000000,0.1,100000")).run)


def test_arithmetic_that_feeds_a_comparison_is_not_regrouped(tmp_path):
    forms = {
        "x + 0.1 + 0.2": lambda x, y: x + 0.1 + 0.2,
        "x * 0.1 * 0.7": lambda x, y: x * 0.1 * 0.7,
        "x / y / 3": lambda x, y: x / y / 3,
        "x / (y / 3)": lambda x, y: x / (y / 3),
        "x ^ 2 - y": lambda x, y: x * x - y,
        "x * y + y * 0.3": lambda x, y: x * y + y * 0.3,
        "x * 0.25 + y * 0.25 - 0.3": lambda x, y: x * 0.25 + y * 0.25 - 0.3,
    }
    x, y = np.random.default_rng(0).uniform(0.1, 3, (2, MANY))
    columns = {"x0": x, "y": y} | {f"e{n}": form(x, y) for n, form in enumerate(forms.values())}
    text = (
        ",".join(columns)
        + "\n"
        + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns.values(), strict=True))
    )
    spec = f"""
        timeline annual for 2 years
        product p {{
          points from "p.csv" {{ {", ".join(f"{name}: number" for name in columns)} }}
          x = prev(x, x0)
          {"; ".join(f"result same{n} = {form} == e{n}" for n, form in enumerate(forms))}
        }}
    """
    for same in tuned(write(tmp_path, spec, p=text)).run().values():
        close(same, np.ones((MANY, 2)))


def test_terms_that_cancel_on_each_step_cancel_in_their_sum(expect):
    spec = """
        timeline monthly for 2 years
        product p { points from "p.csv" { a: number }; x = a * 1.01 ^ t }
        r = sum(sum(total(p.x / k) - max(total(p.x / k), 0)) == 0 for k in 1..20)
    """
    expect(spec, {"r": 20}, p="a\n" + "".join(f"{0.1 + n / 7}\n" for n in range(MANY)))


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize(
    "amount",
    [
        "sum(u / (k + 1.3 + t) for k in 0..100)",
        "mean(sum(u * z))",
        pytest.param("cte(sum(u * z), 70%)", marks=pytest.mark.slow),
        pytest.param("irr((if t == 0 then -9 else u / (1 + t / 7)) at start)", marks=pytest.mark.slow),
    ],
)
def test_a_sum_that_two_stages_work_out_equals_itself(tmp_path, amount, native):
    spec = f"""
        timeline monthly for 3 years
        scenarios 100
        random z = normal(mean: 1, sd: 0.3) per step
        product a {{
          points from "p.csv" {{ u: number, alone: int }}
          decrement deaths rate 0.01 * u per year
          amount = {amount}
          more_work = mean(sum(prev(u * z, 0, steps: 3))) * prospective(in_force at end, 3%)
        }}
        table pool[g in 0..{MANY - 1}] = total(a.amount by a.alone)
        result unequal = sum(total(if a.amount == pool[a.alone] then 0 else a.more_work))
    """
    points = "u,alone\n" + "".join(f"{1.1 + n / 7},{n}\n" for n in range(MANY))
    assert tuned(write(tmp_path, spec, p=points), native=native).run()["unequal"] == 0


@pytest.mark.parametrize(("use", "passes"), [("amount != last", 1), ("amount * last", 2)])
def test_a_later_pass_repeats_a_sum_only_if_it_decides_nothing(load, use, passes):
    spec = f"""
        timeline monthly for 3 years
        product a {{
          points from "p.csv" {{ u: number }}
          amount = sum(min(u * t, k) for k in 0..1)
          last = sum(if t == 35 then amount else 0)
          y = sum({use})
        }}
        result r = total(a.y)
    """
    plan = plan_of(load(spec, p=rows("u", 1.1)), "r")
    bodies = (this.body for stage in plan.stages for this in plan_passes(stage))
    assert sum(isinstance(op.opcode, opcodes.SumAlong) for body in bodies for op in body) == passes
