"""The profit test, against a plain loop."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.helpers import close

SPEC = """
    import profit
    timeline {frequency} for 7 years
    assume premium = 1_700
    product term {{
      enter 50
      expire on step 6 * round(1 / dt)
      mortality = 1% + 0.1% * (year - 1)
      decrement deaths rate mortality per year
      income premiums = premium * dt * in_force at start
      outgo claims = 100_000 * deaths at end
      outgo expenses = 3.5% * premiums
    }}
    margin statutory {{ term.mortality *= 110% }}
    block test extends profit_test {{
      flow = total(term.cash_flow); premiums = total(term.premiums); in_force = total(term.in_force)
      reserve = total(term.in_force * (statutory_factor(term.claims, term.premiums, term.in_force, 4%) under statutory))
      required_capital = 10% * reserve + 20 * in_force
      at_issue = -700 * 50
      assume tax = 20%
      interest = 5.5%; risk_discount_rate = 10%; years = 7
    }}
    margin cheap {{ premium = 1_300 }}
    cheap_year = test.break_even_year under cheap
    cheap_breaks_even = test.breaks_even under cheap
"""


def by_loop(per_year, premium=1_700):
    steps, dt = 6 * per_year, 1 / per_year
    rates = 0.01 + 0.001 * (np.arange(steps) // per_year)
    q, prudent = 1 - (1 - rates) ** dt, 1 - (1 - 1.1 * rates) ** dt
    insurance, annuity = np.zeros(steps + 1), np.zeros(steps + 1)
    for t in reversed(range(steps)):
        insurance[t] = (100_000 * prudent[t] + (1 - prudent[t]) * insurance[t + 1]) / 1.04**dt
        annuity[t] = 1 + (1 - prudent[t]) * annuity[t + 1] / 1.04**dt
    reserve = np.maximum(insurance - insurance[0] / annuity[0] * annuity, 0)
    capital = np.append(0.1 * reserve[:-1] + 20, 0)

    count, counts, paid = 50, [], [50 * (0.8 * (-700 - reserve[0]) - capital[0])]
    for t in range(steps):
        assets = (reserve[t] + capital[t] + 0.965 * premium * dt) * 1.055**dt - 100_000 * q[t]
        tax = 0.2 * (assets - capital[t] - (1 - q[t]) * reserve[t + 1])
        paid.append(count * (assets - tax - (1 - q[t]) * (reserve[t + 1] + capital[t + 1])))
        counts.append(count)
        count *= 1 - q[t]

    times = np.arange(steps + 1) * dt
    signature = np.array([paid[0], *np.reshape(paid[1:], (6, per_year)).sum(axis=1), 0])
    so_far = np.cumsum(paid / 1.1**times)
    return {
        "test.signature": signature,
        "test.vector": signature / [50, *counts[::per_year], 1],
        "test.npv": so_far[-1],
        "test.rate_of_return": brentq(lambda rate: np.sum(paid / (1 + rate) ** times), -0.5, 1, xtol=1e-14),
        "test.profit_margin": so_far[-1] / np.sum(premium * dt * np.array(counts) / 1.1 ** times[:-1]),
        "test.break_even_year": next((year for year in range(1, 7) if so_far[year * per_year] >= 0), None),
    }


@pytest.mark.parametrize(
    ("frequency", "per_year"), [pytest.param("annual", 1, marks=pytest.mark.slow), ("quarterly", 4)]
)
def test_every_measure(expect, frequency, per_year):
    expected = by_loop(per_year)
    assert 1 < expected["test.break_even_year"] < 6
    assert by_loop(per_year, 1_300)["test.break_even_year"] is None
    expected |= {"test.breaks_even": 1, "cheap_year": -1, "cheap_breaks_even": 0}
    model = expect(SPEC.format(frequency=frequency), expected, rel=1e-10)
    if per_year == 1:
        slope = by_loop(1, 1_701)["test.npv"] - expected["test.npv"]
        close(model.sensitivities("test.npv", wrt=["premium"])["premium"], slope, 1e-9)


def test_a_test_breaks_even_only_once_it_stays_so_and_may_be_by_point(expect):
    spec = """
        import profit
        timeline annual for 4 years
        table paid[name, year] {
          "dips", 1: 150, "dips", 2: -100, "dips", 3: 100, "dips", 4: 0
          "just", 1: 10, "just", 2: 10, "just", 3: 10, "just", 4: 110
          "falls", 1: 150, "falls", 2: 0, "falls", 3: 0, "falls", 4: -100
        }
        product p { points from "p.csv" { name: text }; income profits = paid[name, year] at end }
        block test extends profit_test {
          flow = p.profits; premiums = p.profits; in_force = p.in_force; reserve = 0
          at_issue = -100 * in_force; interest = 3%; risk_discount_rate = 10%; years = 4
        }
    """
    expect(spec, {"test.break_even_year": [3, 4, -1]}, p="name\ndips\njust\nfalls")


def test_policies_in_force_take_their_reserve_from_issue(expect):
    spec = """
        import profit; import valuation
        timeline annual for 4 years
        product p {
          issue on step -2
          expire on step 2
          income premiums = 30 * in_force at start
          outgo claims = 10 * policy_year * in_force at end
        }
        block test extends profit_test {
          flow = total(p.cash_flow); premiums = total(p.premiums); in_force = total(p.in_force)
          reserve = total(max(prospective(p.claims, 0)
            - net_premium_ratio(p.claims, p.premiums, 0) * prospective(p.premiums, 0), 0))
          at_issue = on_step(reserve, 0)
          interest = 0; risk_discount_rate = 10%; years = 2
        }
    """
    # The net premium is 25, so the reserve releases just the loading.
    expect(spec, {"test.reserve": [20, 15, 0, 0], "test.signature": [0, 5, 5]})
