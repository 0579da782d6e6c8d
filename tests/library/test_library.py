"""The library's parts, against figures worked by hand or published."""

import numpy as np
import pytest

from tests.helpers import ROOT, close, error_of


def test_every_part_is_documented():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("library*.md"))
    for part in (ROOT / "specs" / "library").glob("*.thiele"):
        for word, name in (
            line.replace("(", " ").split()[:2] for line in part.read_text().splitlines() if " " in line.strip()
        ):
            if word in ("template", "function") and not name.startswith("_"):
                assert f"`{name}" in manual


def test_mortality_risks(load):
    spec = """
        import mortality
        timeline annual for 6 years
        scenarios 40_000
        block error extends underwriting_error { assume sd = 30% }
        block noise extends annual_volatility { assume sd = 30%; centre = "median" }
        block plague extends catastrophe { assume years = 2; assume chance = 20% }
        calm = (error.factor * noise.factor * plague.factor) under deterministic
    """
    run = load(spec).run(["error.factor", "noise.factor", "plague.factor", "plague.event", "calm"])
    assert [run["error.factor"].mean(), run["error.factor"].std()] == pytest.approx([1, 0.3], abs=0.006)
    assert [np.log(run["noise.factor"]).mean(), np.log(run["noise.factor"]).std()] == pytest.approx([0, 0.3], abs=0.003)
    events = run["plague.event"]
    close(run["plague.factor"], 1 + 2 * np.maximum(events, np.pad(events, [(0, 0), (1, 0)])[:, :-1]))
    close(run["calm"], [1] * 6)


def test_selective_lapse_gives_the_papers_example(expect):
    """Clark and Runchey, Attachment C: 7% times 1.2 in policy year 5 gives 1.0007."""
    spec = """
        import lapse
        template example extends selective_lapse { actual = 7% * 1.2; expected = 7% }
        block early extends example { policy_year = 5 }
        block late extends example { policy_year = 20 }
    """
    expect(spec, {"early.factor": 1.0007, "late.factor": 1})


def test_level_term(expect, load):
    spec = """
        import term
        timeline quarterly for 1 year
        product cover extends level_term {
          points from "p.csv" { months_in_force: int, count: number }
          face = 1_000; annual_premium = 40; term_years = 2; mortality = 0; lapse = 0
          premiums_a_year = 2; anniversary_lapse = 50%
          assume commission = 10%; assume premium_tax = 5%; assume expense = 4
        }
    """
    expect(spec, {"cover.cash_flow": [[-2, 32, -2, 16], [32, -2, 0, 0]]}, p="months_in_force,count\n3,2\n18,2")
    assert "whole steps" in error_of(lambda: load(spec, p="months_in_force,count\n4,1").run("cover.in_force"))


# 100 of claims are expected each year. The actual ones are 200, 40, 40 and 40.
BLOCK = """
import treaties; import capital
timeline annual for 4 years
interest = 0
shock = 1
table actual[year] { 1: 2, 2..: 0.4 }
margin bad { shock = actual[year] }
product p {
  face = 1_000 / in_force
  decrement deaths rate 10% * shock per year
  income premiums = 150 at start
  outgo claims = face * deaths at end
}
"""


@pytest.mark.parametrize(
    ("treaty", "gains"),
    [
        ("quota_share { assume allowance = 10% }", [32.5, -47.5, -47.5, -47.5]),
        ("experience_refund", [50, -60, -5, -5]),
        ("experience_refund { assume carry_forward = 0 }", [50, -5, -5, -5]),
        ("experience_refund { assume loss_interest = 100% }", [50, -110, -15, -5]),
        ("stop_loss { assume attachment = 110% }", [195.5, 35.5, -244.5, -4.5]),
        ('stop_loss { assume attachment = 110%; pays = "excess" }', [85.5, -4.5, -94.5, -4.5]),
    ],
)
def test_treaties(expect, treaty, gains):
    expect(f"{BLOCK}treaty r covers p extends {treaty}\nx = r.cash_flow under bad", {"x": gains})


def test_excess_premiums_do_not_move_under_a_later_margin(expect):
    spec = """
        import treaties
        timeline annual for 1 year
        product p { face = 1_000_000 * in_force; decrement deaths rate 1% per year }
        treaty r covers p extends excess_yrt { assume allowance = 20% }
        margin worse { p.deaths.rate *= 2 }
        x = r.cash_flow under worse
        treaty fair covers p extends excess_yrt { solve retention in 0..1e6 where sum(cash_flow) == -100 }
    """
    expect(spec, {"x": [5000 - 0.8 * 2750], "fair.retention": 900_000}, rel=1e-10)


def test_cash_balance_and_assets_required(expect):
    spec = """
        import capital
        timeline annual for 2 years
        scenarios 5
        block cash extends cash_balance {
          flow = (10 at start) - (5 at end); interest = 100%; assume initial_assets = 1
        }
        gain = 10 * (3 - scenario)
        needed = total_assets_required(gain, 75%)
        pooled = diversification(0 * gain, gain, -gain, 25%)
        block even extends crossover { without_treaty = gain; with_treaty = gain / 2 - 2 }
    """
    expect(
        spec,
        {"cash.assets": [17, 49], "cash.pv_ending_assets": 12.25, "needed": 10, "pooled": 20, "even.level": 0.6},
        rel=1e-10,
    )


def test_sampling_errors_and_ranks(expect):
    """For 1 to 200, CTE 65 has a Manistre-Hancock variance of (70 * 71 / 12 + 0.65 * 34.5 ^ 2) / 70."""
    spec = """
        import statistics
        scenarios 200
        tail = cte_error(scenario, 65%) ^ 2
        middle = percentile_error(scenario, 50%)
        table ranks[v in [-5, 1, 50.75, 200, 900]] = percentile_of(scenario, v)
    """
    expected = {
        "tail": (70 * 71 / 12 + 0.65 * 34.5**2) / 70,
        "middle": 199 * 0.5 / 200**0.5,
        "ranks": [0, 0, 0.25, 1, 1],
    }
    expect(spec, expected)


def test_derived_mortality(expect):
    spec = """
        import tables
        table q[age] { 60: 50%, 61: 20%, 62: 90% }
        table scale[age, year] { 60, 2001: 10%, 60, 2002: 50% }
        table e[age in q.age] = curtate_expectation(q, age)
        a = improved(q[60], 10%, 2)
        b = improved_by_year(q[60], scale, 60, 2000, 2002)
        c = improved_by_year(q[60], scale, 60, 2000, 2003)
        first = e[60]
    """
    model = expect(spec, {"e": [0.9, 0.8, 0], "a": 0.405, "b": 0.225})
    close(model.sensitivities("first")["q"], [-1.8, -0.5, 0])
    assert "every year" in error_of(lambda: model.run("c"))
