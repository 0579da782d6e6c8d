"""Permanent products, the bond ladder and the reserve measures, against closed forms and figures worked by hand."""

import numpy as np
import pytest

from tests.helpers import close, error_of


def test_ladder_by_hand(load):
    """Two rungs of 50 earn 10%. Year 1 reinvests at a capped 5.0625%, and year 2 borrows at 21%."""
    spec = """
        import bonds
        timeline annual for 3 years
        table paid[year] { 1: 10, 2: -100, 3: 0 }
        block fund extends bond_ladder {
          opening_assets = 100; term_years = 2; opening_rate = 10%; default_cost = 0; investment_expense = 0
          flow_at_start = paid[year]; flow_at_end = -1
          bond_treasury = 4%; spread = 3%; spread_cap = 1%; short_treasury = 19.2%
        }
    """
    run = load(spec).run(["fund.assets", "fund.borrowed", "fund.portfolio_rate", "fund.last_rate"])
    coupon = 60 * 0.050625
    loan = 100 - 50 - (5 + coupon - 1)
    second = 60 + coupon - 1.21 * loan - 1
    close(run["fund.borrowed"], [0, loan, 0])
    close(run["fund.assets"], [110 + 5 + coupon - 1, second, second * 1.050625 - 1])
    rates = [(5 + coupon) / 110, (coupon - 0.21 * loan) / (60 - loan), 0.050625]
    close(run["fund.portfolio_rate"], rates)
    close(run["fund.last_rate"], [0.1, *rates[:2]])


def test_ladder_follows_the_printed_portfolio_rates(load):
    """The 2005 report's padded path, from a level portfolio whose new money grades from a fitted 4.77% to 5%."""
    spec = """
        import bonds; import reserves
        timeline monthly for 20 years
        block fund extends bond_ladder {
          opening_assets = 1_000; flow_at_start = 0; flow_at_end = -bond_income
          bond_treasury = 0; short_treasury = 0; new_money_rate = graded_rate(4.77%, 5%)
        }
    """
    printed = [
        5.81,
        5.69,
        5.56,
        5.44,
        5.34,
        5.25,
        5.2,
        5.12,
        5.04,
        4.96,
        4.94,
        4.95,
        4.96,
        4.97,
        4.98,
        4.99,
        5,
        5,
        5,
        5,
    ]
    rates = load(spec).run("fund.portfolio_rate")["fund.portfolio_rate"]
    assert 100 * rates[11::12] == pytest.approx(printed, abs=0.1)


POLICY = """
    import permanent
    timeline annual for 4 years
    table earned[year] { 1: 12%, 2..: 0 }
    earned_rate = earned[year]
    face = 1_000; issue_age = 96; mortality = 10%; lapse = 20%
"""


def test_accumulation_by_hand(load):
    spec = """
        product ul extends accumulation_ul {
          annual_premium = if t == 0 then 300 else 0
          insurance_rate = 10%; premium_load = 10%; policy_fee = 7; interest_spread = 2%; surrender_years = 2
        }
    """
    run = load(POLICY + spec).run(["ul.account", "ul.cash_value", "ul.failures", "ul.cash_flow"])
    first = (270 - 7 - 73) * 1.1
    second = (first - 7 - 0.1 * (1000 - first)) * 1.03
    third = (second - 7 - 0.1 * (1000 - second)) * 1.03
    close(run["ul.account"][0, :3], [first, second, third])
    close(run["ul.cash_value"][0], [first - 20, second - 10, third, 0])
    close(run["ul.failures"][0], [0, 0, 0, 0.72**3])
    assert run["ul.cash_flow"][0, [0, 3]] == pytest.approx([300 - 100 - 0.18 * (first - 20), 0])


def test_premium_patterns_keep_the_guarantee(load):
    spec = """
        product ul extends specified_premium_ul {
          points from "policies.csv" { premium_pattern: text, opening_excess: number }
          annual_premium = 50; insurance_rate = 50%; short_years = 2; prepayment_rate = 25%
        }
    """
    policies = "premium_pattern,opening_excess\nlifetime,0\nnone,50\nminimum,70\nsingle,0\nshort,0"
    run = load(POLICY + spec, policies=policies).run(["ul.premium", "ul.failures", "ul.lapses"])
    single = 50 * (1 + 0.8 + 0.64 + 0.512)
    close(run["ul.premium"], [[50] * 4, [0] * 4, [0, 25, 50, 50], [single, 0, 0, 0], [single / 1.8] * 2 + [0, 0]])
    close(run["ul.failures"], [[0] * 4, [0, 0.9, 0, 0], [0] * 4, [0] * 4, [0] * 4])
    assert not run["ul.lapses"].any()  # every account is empty
    wrong = "premium_pattern,opening_excess\nsometimes,0"
    assert "premium_pattern must be" in error_of(lambda: load(POLICY + spec, policies=wrong).run("ul.premium"))


def test_shadow_account_by_hand(load):
    spec = """
        product ul extends shadow_account_ul {
          points from "policies.csv" { premium_pattern: text }
          annual_premium = 0; insurance_rate = 50%; opening_shadow = 200
          shadow_insurance_rate = 10%; shadow_interest = 25%; shadow_load = 50%
        }
    """
    run = load(POLICY + spec, policies="premium_pattern\nnone\nminimum").run(["ul.shadow", "ul.failures", "ul.premium"])
    close(run["ul.shadow"][0, :3], [150, 81.25, -13.28125])
    close(run["ul.failures"], [[0, 0, 0.81, 0], [0] * 4])
    close(run["ul.premium"][1], [0, 0, 37.5, 175])


def test_dividends_follow_the_earned_rate(load):
    spec = """
        table cash_values[issue_age, years] { 96, 0: 0, 96, 1: 0.2, 96, 2: 0.4, 96, 3: 0.7, 96, 4: 1 }
        product life extends participating_whole_life { annual_premium = 250; other_gains = 20 }
    """
    run = load(POLICY + spec).run(["life.dividend", "life.benefits"])
    close(run["life.dividend"][0], [0.075 * 200 + 20, 20 - 0.045 * 400, 0, 0])
    assert run["life.benefits"][0, [0, 3]] == pytest.approx([100 + 0.18 * 200 + 0.72 * 35, 1000 * 0.72**3])


def test_reserves_by_hand(load):
    spec = """
        import reserves
        timeline quarterly for 2 years
        table net[t] { 0..2: -900, 3: -50, 4..6: 0, 7: -132 }
        result deficient = deficiency_reserve(7, net[t], if year == 1 then 10% else 20%)
        result sufficient = deficiency_reserve(7, 20, 10%)
        result discount = vm20_discount_rate(t + 1)
        result by_duration = gross_premium_reserve((if t == 7 then -121 else 0) at end, 10%)
        product p { points from "policies.csv" { claim: number } }
        result floored = deterministic_reserve((if t == 7 then -p.claim else 0) at end, 10%, 30)
        result lapses[w in [0.005, 0.03, 0.1], direction in [-1, 1]] = padded_lapse(w, direction, 30%)
        result directions[up in [1, 3]] = adverse_direction(up, 2)
    """
    run = load(spec, policies="claim\n121\n12").run()
    assert [run["deficient"], run["sufficient"], run["floored"]] == pytest.approx([107, 0, 130])
    close(run["discount"], [1.05] * 4 + [5.25] * 4)
    close(run["by_duration"][[0, 4]], [100, 110])
    close(run["lapses"], [[0, 0.015], [0.02, 0.04], [0.07, 0.13]])
    close(run["directions"], [-1, 1])


def test_formula_reserve_against_commutation_columns(load):
    spec = """
        import reserves
        table q = soa(42)
        table x[issue_age, age] { 45, 0..59: 40%, 45, 60..: 70% }
        result rates[age in 45..99] = q[age]
        result basic = preliminary_term_reserve(q, 45, 10, 4.5%)
        result reserve[premium in [0.005, 0.05]] = formula_reserve(q, x, 45, 10, premium)
    """
    run = load(spec).run()

    def columns(q):
        d = np.cumprod([1, *(1 - q[:-1])]) / 1.045 ** np.arange(55)
        c = d * np.append(q[:-1], 1) / 1.045
        return c[::-1].cumsum()[::-1] / d, d[::-1].cumsum()[::-1] / d

    insurance, annuity = columns(run["rates"])
    basic = insurance[10] - insurance[1] / annuity[1] * annuity[10]
    insurance, annuity = columns(run["rates"] * np.where(np.arange(45, 100) < 60, 0.4, 0.7))
    close(run["basic"], basic)
    close(run["reserve"], [insurance[10] - 0.005 * annuity[10], basic])


def test_measures_across_scenarios(load):
    spec = """
        import reserves
        scenarios 200
        scenarios tests 16
        block low extends principle_based_reserve { scenario_reserve = scenario; deterministic = 100 }
        block high extends principle_based_reserve { scenario_reserve = scenario; deterministic = 180; level = 70% }
        result held = low.reserve; result spread = low.standard_error
        result raised = high.reserve; result at_70 = high.stochastic
        result lowest = prudent_rate(scenario)
        result levels[value in [50, 165.5, 195.5, 300]] = cte_level_of(scenario, value)
        peak = 100 - (scenario - 9) ^ 2
        result rising = exclusion_ratio(10 * scenario, 50) under tests
        result peaked = exclusion_ratio(peak, 50) under tests
        result peaked_vm20 = vm20_exclusion_ratio(peak, 50) under tests
        result passes[ratio in [0.059, 0.06]] = passes_exclusion_test(ratio)
        too_many = exclusion_ratio(scenario, 50)
    """
    model = load(spec)
    run = model.run()
    expected = {"held": 165.5, "spread": 16.968988**0.5, "raised": 180, "at_70": 170.5, "lowest": 35.5}
    expected |= {"rising": 0.5, "peaked": 0, "peaked_vm20": -0.02}
    assert {name: run[name] for name in expected} == pytest.approx(expected)
    close(run["levels"], [0, 0.65, 0.95, 1])
    close(run["passes"], [1, 0])
    assert "16 test scenarios" in error_of(lambda: model.run("too_many"))


def test_mortality_padding(load):
    spec = """
        import reserves
        table best[age] { 60: 50%, 61: 99.5%, 62: 1 }
        block padding extends mortality_padding { assume deaths_per_1000 = 15 }
    """
    model = load(spec)
    close(model.run("padding.padded")["padding.padded"], [0.5 + 0.015 / 0.5025, 1, 1])
    assert "3.75 to 15" in error_of(lambda: model.run("padding.padded", set={"padding.deaths_per_1000": 16}))
