"""A formula has one value. Python's own arithmetic, which fuses nothing, gives the expected ones."""

import numpy as np
import pytest

from tests.helpers import close, error_of, tuned, write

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
