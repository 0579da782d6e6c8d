"""Where a formula meets its limits: loans, floors, the end of the timeline, and tables with holes."""

import warnings

import numpy as np
import pytest

from tests.helpers import close, error_of, plainly

LADDER = """
    import bonds
    timeline annual for 12 years
    assume first = 60
    assume loan_rate = 5%
    paid = if t == 0 then first else if t == 11 then 60 else 0
    block fund extends bond_ladder {
      assume opening_assets = 100
      flow_at_start = -paid; flow_at_end = 0
      bond_treasury = 5%; short_treasury = 0; borrowing_rate = loan_rate
    }
    margin case { assume size = 60; assume rate = 5%; first = size; loan_rate = rate }
    reserve = pv(paid at start, fund.portfolio_rate)
"""


def test_a_dearer_loan_raises_the_reserve(load):
    spec = """
        table reserves[size in [20, 40, 60], rate in [3%, 6%, 10%, 16%]] = reserve under case(size: size, rate: rate)
        left = final(fund.assets) * pv((t == 11) at end, fund.portfolio_rate)
        gap = (fund.opening_assets - reserve - left) under case(size: 40, rate: 16%)
    """
    model = load(LADDER + spec)
    assert (np.diff(plainly(model, "reserves")[0]) > 0).all()
    # At the rate that the fund earns, its assets are the reserve plus the value of what is left over.
    assert plainly(model, "gap")[0] == pytest.approx(0, abs=1e-12)


def test_the_rate_as_bonds_and_loan_come_to_cancel(load):
    """Bonds of 90 earn 6%, and the loan is all that is paid beyond the first rung of 10."""
    spec = """
        margin round { fund.opening_rate = 6% }
        table rates[size in [10, 40, 70, 90, 100, 190]] = (
          on_step(fund.portfolio_rate, 0) under case(size: size, rate: 10%) under round)
    """
    faded = 80 * 10 / (170 / 7) ** 2
    expected = [0.06, (5.4 - 3) / 60, (5.4 - 6) / 30, 0.06 - faded * 0.04, 0.06, 0.08]
    close(plainly(load(LADDER + spec), "rates")[0], expected)


def test_strain_is_financed_at_the_loans_rate(load):
    spec = """
        import bonds
        timeline annual for 2 years
        block fund extends bond_ladder {
          opening_assets = 0; flow_at_start = if t == 0 then -100 else 0; flow_at_end = 50
          bond_treasury = 5%; short_treasury = 0; borrowing_rate = 20%
        }
    """
    close(plainly(load(spec), "fund.portfolio_rate")[0], [0.2, 0.2])


def warnings_of(model, name, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.run(name, **options)
    return [str(each.message) for each in caught]


def test_a_fund_that_runs_out_is_warned_of(load):
    model = load(LADDER)
    assert not warnings_of(model, "reserve", set={"first": 40})
    for first in (90, 150):  # nearly, and wholly
        (message,) = warnings_of(model, "reserve", set={"first": first})
        assert "'fund' nearly or wholly runs out" in message
        assert "in year 1;" in message
        assert "final(fund.assets) == 0" in message
    assert not warnings_of(model, "fund.assets", set={"first": 150})


def test_a_fund_that_runs_out_in_one_late_scenario_under_a_margin(load):
    spec = """
        scenarios 20
        worst = mean(reserve under case(size: if scenario == 17 then 150 else 10))
    """
    (message,) = warnings_of(load(LADDER + spec), "worst")
    assert "under 'case', 'fund' nearly or wholly runs out" in message


def test_strain_that_is_repaid_brings_no_warning(load):
    spec = """
        import bonds
        timeline annual for 4 years
        block fund extends bond_ladder {
          opening_assets = 0; flow_at_start = if t == 0 then -100 else 0; flow_at_end = 50
          bond_treasury = 5%; short_treasury = 5%
        }
        reserve = -pv((fund.flow_at_start at start) + (fund.flow_at_end at end), fund.portfolio_rate)
    """
    assert not warnings_of(load(spec), "reserve")


@pytest.mark.slow
def test_the_assets_needed_rise_with_the_loans_rate_however_large_the_loan(load):
    spec = """
        unlocked solve needed in 0..500 where (final(fund.assets) under opening) == 0
        margin opening { fund.opening_assets = needed }
        table needs[size in [20, 90, 150], rate in [3%, 6%, 16%, 25%]] = needed under case(size: size, rate: rate)
    """
    assert (np.diff(load(LADDER + spec).run("needs")["needs"]) > 0).all()


def test_nothing_is_charged_or_credited_for_a_negative_amount_at_risk(load):
    spec = """
        import permanent
        timeline annual for 10 years
        product ul extends accumulation_ul {
          face = 100_000; issue_age = 80; maturity_age = 90; annual_premium = 0; opening_account = 200_000
          corridor = 0; policy_fee = 0
          mortality = 10%; insurance_rate = 10%; lapse = 0; earned_rate = 5.5%
        }
    """
    close(plainly(load(spec), "ul.account")[0][0], 200_000 * 1.04 ** np.arange(1, 11))


def test_a_minimum_premium_keeps_a_policy_in_force_whatever_the_rounding(load):
    spec = """
        import permanent
        timeline annual for 1 year
        product ul extends accumulation_ul {
          points from "p.csv" { policy_fee: number }
          face = 1_000; issue_age = 60; maturity_age = 61; annual_premium = 0; premium_pattern = "minimum"
          mortality = 0; insurance_rate = 0; lapse = 0; earned_rate = 0; premium_load = 30%
        }
    """
    fees = np.arange(1, 31)
    assert ((1 - 0.3) * (fees / (1 - 0.3)) < fees).any()
    assert not plainly(load(spec, p="\n".join(["policy_fee", *map(str, fees)])), "ul.failures")[0].any()


@pytest.mark.parametrize(
    "product",
    ["level_term { term_years = 2;", "accumulation_ul { issue_age = 60; insurance_rate = 0; earned_rate = 0;"],
)
def test_a_policy_is_not_in_force_before_its_issue(load, product):
    spec = f"""
        import term; import permanent
        timeline annual for 3 years
        product p extends {product} face = 1; annual_premium = 1; mortality = 0; lapse = 0; months_in_force = -12 }}
    """
    assert "not yet issued" in error_of(lambda: load(spec).run("p.premiums"))


WATCHED = """
    import impaired
    timeline annual for {years} years
    product life {{ points from "lives.csv" {{ issued: date, ended: date, died: bool }}; q = 1%; {cover} }}
    block study extends actual_to_expected {{
      first_year = 2019; last_year = {last_year}
      issued = life.issued; ended = life.ended; died = life.died; mortality = life.q
    }}
    expected = sum(study.expected[y] for y in 2019..{last_year})
"""


@pytest.mark.parametrize(("years", "cover"), [(2, ""), (4, "expire on step 3")])
def test_exposure_beyond_the_timeline_or_the_cover_is_refused(load, years, cover):
    lives = "id,issued,ended,died\nAda,2019-01-01,2020-06-01,yes\nBea,2019-01-01,2023-01-01,no"
    model = load(WATCHED.format(years=years, cover=cover, last_year=2023), lives=lives)
    message = error_of(lambda: model.run("expected"))
    assert "longer than the timeline" in message
    assert "Bea" in message


@pytest.mark.parametrize(
    ("years", "last_year", "life", "watched"),
    [
        (4, 2023, "2019-01-01,2023-01-01", 4),
        (2, 2020, "2019-01-01,2023-01-01", 2),  # the rest is after the study
        (2, 2023, "2010-01-01,2018-01-01", 0),  # all of it is before the study
        (1, 2023, "2019-03-01,2020-03-01", 1),  # to an anniversary in a leap year
    ],
)
def test_the_timeline_need_hold_only_the_exposure_that_counts(load, years, last_year, life, watched):
    model = load(WATCHED.format(years=years, cover="", last_year=last_year), lives=f"issued,ended,died\n{life},no")
    close(plainly(model, "expected")[0], -watched * np.log(0.99))


CERTAIN = """
    import impaired
    timeline annual for 4 years
    product p extends {template} {{ annual_payment = 10; certain_years = {years}; {terms} }}
"""
IMPAIRED = """issue_age = 96; last_age = 99; healthy = 10%; expectancy = 2; interest = 0; lives = 1
    table cost_by[k in 0..most_years] = 1"""


@pytest.mark.parametrize(
    ("template", "terms", "fits"),
    [
        ("immediate_annuity", "mortality = 50%; expire on step 3", 3),
        pytest.param("impaired_annuity", IMPAIRED, 4, marks=pytest.mark.slow),
    ],
)
def test_certain_payments_are_not_cut_off_in_silence(load, template, terms, fits):
    close(plainly(load(CERTAIN.format(template=template, terms=terms, years=fits)), "p.payments")[0].sum(), 10 * fits)
    model = load(CERTAIN.format(template=template, terms=terms, years=fits + 1))
    assert "before the certain years do" in error_of(lambda: model.run("p.payments"))


def test_a_short_timeline_shows_the_first_of_the_certain_payments(load):
    model = load(CERTAIN.format(template="immediate_annuity", terms="mortality = 50%", years=10))
    close(plainly(model, "p.payments")[0], [[10] * 4])


def test_a_deficiency_in_the_last_part_of_a_year_counts(load):
    spec = """
        import reserves
        timeline quarterly for 18 months
        reserve = deficiency_reserve(7, if t == 5 then -133.1 else 0, 21%)
    """
    close(plainly(load(spec), "reserve")[0], 107)


def test_a_catastrophe_can_last_for_part_of_a_year(load):
    spec = """
        import mortality
        timeline quarterly for 2 years
        block plague extends catastrophe { event = year == 1; assume years = 1.375 }
    """
    close(plainly(load(spec), "plague.factor")[0], [3, 3, 3, 3, 3, 2, 1, 1])


@pytest.mark.parametrize(
    "formula",
    [
        "curtate_expectation(abridged, 60)",
        "preliminary_term_reserve(abridged, 59, 6, 4%)",
        "preliminary_term_reserve(q, 50, 11, 4%)",
        "preliminary_term_reserve(q, 60, 1.5, 4%)",
        "preliminary_term_reserve(q, 60, 9, 4%)",
    ],
)
def test_ages_that_a_table_lacks_are_not_passed_over(load, formula):
    spec = f"""
        import reserves
        table q[age] {{ 60: 10%, 61: 20%, 62: 30%, 63: 50% }}
        table abridged[age] {{ 60: 10%, 65: 20%, 70: 1 }}
        x = {formula}
    """
    assert "every whole age" in error_of(lambda: load(spec).run("x"))
