"""Dated policies, against the design's own example and a calendar that is walked a day at a time."""

import calendar
import datetime
import warnings
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from tests.helpers import close, error_of, plainly
from thiele.compiler.timeline import Calendar, Clock

DAY = datetime.timedelta(1)
FREQUENCIES = {"monthly": 12, "quarterly": 4, "annual": 1}


def first_days(start, per_year, steps):
    """Of each step in a range."""
    is_month_end = (start + DAY).day == 1
    for step in steps:
        year, month = divmod(start.year * 12 + start.month - 1 + step * 12 // per_year, 12)
        length = calendar.monthrange(year, month + 1)[1]
        edge = datetime.date(year, month + 1, length if is_month_end else min(start.day, length))
        yield edge if start.day == 1 else edge + DAY


def walked(start, per_year):
    """The step of each day in some years around the valuation date."""
    steps = range(-2 * per_year, 2 * per_year + 1)
    firsts = list(first_days(start, per_year, steps))
    return {
        first + n * DAY: step
        for step, first, following in zip(steps, firsts, firsts[1:], strict=False)
        for n in range((following - first).days)
    }


@pytest.mark.parametrize(
    ("start", "frequency"),
    [
        ("2026-12-31", "monthly"),
        ("2027-01-01", "quarterly"),
        ("2027-01-30", "monthly"),
        ("2027-02-28", "monthly"),
        ("2026-11-20", "quarterly"),
        ("2026-06-30", "annual"),
    ],
)
def test_the_step_and_year_of_every_day(expect, start, frequency):
    day, per_year = datetime.date.fromisoformat(start), FREQUENCIES[frequency]
    steps = walked(day, per_year)
    middles = [(held := [d for d in steps if steps[d] == step])[len(held) // 2] for step in range(2 * per_year)]
    spec = f"""
        timeline {frequency} for 2 years from "{start}"
        product p {{ points from "days.csv" {{ day: date }} }}
        step = step_of(p.day)
        years = calendar_year
    """
    expect(
        spec,
        {"step": list(steps.values()), "years": [d.year for d in middles]},
        days="day\n" + "\n".join(map(str, steps)),
    )


def test_the_calendar_agrees_for_every_valuation_date():
    for start in (datetime.date(2027, 3, 1) + n * DAY for n in range(366)):
        for per_year in FREQUENCIES.values():
            ours = Calendar(str(start), Clock(9 * per_year, per_year))
            firsts = list(first_days(start, per_year, range(9 * per_year + 1)))
            middles = [a + (b - a) // 2 for a, b in pairwise(firsts)]
            assert ours.years() == [middle.year for middle in middles]
            assert [ours.step_of(day - n * DAY) for day in firsts[:2] for n in (1, 0)] == [-1, 0, 0, 1]


BOOK = """
    timeline monthly for 2 years from "2026-12-31"
    product term {
      points from "book.csv" { issued: date, years: int, mode: int }
      issue on date issued
      expire on date add_months(issued, 12 * years)
      payments = due(mode)
      issued_on = step_of(issued)
    }
"""
ROWS = """
    issued,years,mode
    2017-12-02,10,1
    2026-11-15,1,4
    2027-03-31,1,2
"""


def test_the_designs_example(expect):
    def padded(first, values):
        return [0] * first + values + [0] * (24 - first - len(values))

    expected = {
        "term.issued_on": [-109, -2, 2],
        "term.in_force": [padded(0, [1] * 11), padded(0, [1] * 10), padded(2, [1] * 12)],
        "term.payments": [[0] * 24, padded(1, [1, 0, 0] * 3), padded(2, [1, 0, 0, 0, 0, 0] * 2)],
        "term.policy_year": [padded(0, [10] * 11), padded(0, [1] * 10), padded(2, [1] * 12)],
        "term.policy_month": [padded(0, [*range(110, 121)]), padded(0, [*range(3, 13)]), padded(2, [*range(1, 13)])],
    }
    expect(BOOK, expected, book=ROWS)


@pytest.mark.parametrize("frequency", FREQUENCIES)
def test_payments_fall_in_the_step_that_holds_their_time(expect, frequency):
    per_year, modes = FREQUENCIES[frequency], [0, 0.5, 1, 2, 3, 4, 5, 12, 26, 52]
    spec = f"""
        timeline {frequency} for 3 years
        function instalments(n) = due(n)
        product p {{ points from "p.csv" {{ mode: number }}; issue on step -1; paid = instalments(mode) }}
        product later {{ enter on step 1; paid = due(1) }}
        treaty share covers p {{ paid = due(mode) }}
    """
    paid = [
        [
            sum(j * per_year // Fraction(mode) == step + 1 for j in range(220)) if mode else 0
            for step in range(3 * per_year)
        ]
        for mode in modes
    ]
    later = [[int(step >= 1 and (step - 1) % per_year == 0) for step in range(3 * per_year)]]
    months = [[(step + 1) * 12 // per_year + 1 for step in range(3 * per_year)]] * len(modes)
    expected = {"p.paid": paid, "share.paid": paid, "later.paid": later, "p.policy_month": months}
    expect(spec, expected, p="mode\n" + "\n".join(map(str, modes)))


def test_a_specs_own_names_hide_the_new_ones(expect):
    spec = """
        timeline annual for 2 years from "2026-12-31"
        policy_year = 7; calendar_year = 8; true = 9; keep = 1; title = 2; unit = 3; date = 4; otherwise = 5
        function due(n) = 10 * n
        function step_of(x) = 11
        product p {
          issue on date("2026-06-30")
          policy_month = 12
          seen = policy_year + calendar_year + true + due(1) + step_of(0) + policy_month + false
        }
        words = keep + title + unit + date + otherwise
    """
    expect(spec, {"p.seen": 57, "p.policy_year": [[2, 3]], "words": 15})


def test_entry_on_a_date(expect):
    spec = """
        timeline quarterly for 1 year from "2026-12-31"
        product p { enter 5 on date date("2027-06-30"); issue on date "2020-01-01"; expire on date date(2027, 10, 1) }
    """
    expect(spec, {"p.in_force": [[0, 5, 5, 0]], "p.expiries": [[0, 0, 5, 0]]})


def test_conditions_on_lists(expect):
    spec = f"""
        product p {{ points from "p.csv" {{ plan: text, age: int }} }}
        listed = p.plan in ["a", "c"]
        unlisted = p.plan not in ["a"] and not p.age in [39 + 1]
        long = p.age in {list(range(41, 700, 2))}
        truths = if true then false else true
    """
    expected = {"listed": [1, 0, 1], "unlisted": [0, 1, 0], "long": [0, 1, 0], "truths": 0}
    expect(spec, expected, p="plan,age\na,30\nb,41\nc,40")


def test_sums_by_group(expect):
    spec = """
        timeline quarterly for 3 years from "2026-09-30"
        assume extra = 0
        product p {
          points from "p.csv" { plan: text, amount: number }
          issue on step -2
          expire on step 7
          outgo paid = (if t == 0 then extra else amount) * in_force at end
          table by_year[y in 1..3] = sum(paid by policy_year)
        }
        result years[y in 2026..2028] = sum(total(p.paid) by calendar_year)
        result both[plan in p.plan, y in 2026..2028] = total(years_of[y] * (p.plan == plan))
        table years_of[y in 2026..2028] = sum(p.paid by calendar_year)
        result halves[y in 2026..2029, h in [0, 1]] = sum(1 by calendar_year, (t + 3) // 2 mod 2)
        first = years[2026]
    """
    expected = {
        "years": [0, 44, 22],
        "p.by_year": [[1, 10], [4, 40], [1, 10]],
        "both": [[0, 4, 2], [0, 40, 20]],
        "halves": [[0, 1], [2, 2], [2, 2], [2, 1]],
    }
    model = expect(spec, expected, p="plan,amount\na,1\nb,10")
    assert model.sensitivities("first")["extra"] == 2
    assert plainly(model, "first", {"extra": np.asarray(1.0)})[1] == 2


def test_a_step_outside_the_keys_is_a_fault(load):
    spec = """
        timeline annual for 3 years from "2026-12-31"
        result years[y in 2027..2028] = sum(5 by calendar_year)
    """
    message = error_of(load(spec).run)
    assert "this step would be left out: the table has no group for y = 2029" in message
    assert "step 2" in message


def test_forward_rates_discount_as_the_spot_curve_does(expect):
    spec = """
        import curves
        timeline monthly for 12 years
        table spot[maturity] interpolate maturity { 1: 2%, 5: 3%, 10: 2.5% }
        table shifted[term in [1, 5, 10]] = spot[term] + 1% interpolate term
        table values[k in [0, 5, 29, 119, 140]] = pv((t == k) at end, forward_rate(spot))
        table raised[k in [0, 5, 29, 119, 140]] = pv((t == k + 1) at start, forward_rate(shifted))
        one = values[29]
    """
    times = (np.array([0, 5, 29, 119, 140]) + 1) / 12
    rates = np.interp(times, [1, 5, 10], [0.02, 0.03, 0.025])
    model = expect(spec, {"values": (1 + rates) ** -times, "raised": (1.01 + rates) ** -times})
    slope = -2.5 * (1 + rates[2]) ** -3.5
    close(model.sensitivities("one")["spot"], [slope * 0.625, slope * 0.375, 0], rel=1e-10)


RESERVES = """
    import valuation
    timeline annual for 6 years from "2026-12-31"
    assume interest = 4%
    table q[age] { 40: 1%, 41: 2%, 42: 3%, 43: 5%, 44: 8% }
    improvement = 0.99 ^ (calendar_year - 2020)
    product term {
      points from "book.csv" { issued: date, years: int }
      issue on date issued
      expire on date add_months(issued, 12 * years)
      decrement deaths rate improvement * q[39 + policy_year] per year
      income premiums = 30 * due(1) * in_force at start
      outgo claims = (1_000 * deaths + 100 * expiries) at end
      first_day = from_issue(on_step(days_between(valuation_date, step_date), step_of(issued)))
      first_time = from_issue(least(time + year + t + 0 * in_force))
      fixed = from_issue(sum(locked(policy_year)))
    }
    product other { points from "book.csv" { years: int }; issue on step 0 }
    margin heavy { q *= 2 }
    reserve = net_premium_reserve(term.claims, term.premiums, interest)
    heavier = reserve under heavy
    whole = total(reserve)
"""


def plain_reserve(issue_year, years, interest=0.04, scale=1):
    def values(first):
        alive, benefits, premiums = 1, 0, 0
        for k in range(first, years):
            dying = alive * scale * [0.01, 0.02, 0.03, 0.05, 0.08][k] * 0.99 ** (issue_year + k - 2020)
            premiums += alive * (1 + interest) ** (first - k)
            alive -= dying
            benefits += (1_000 * dying + 100 * alive * (k == years - 1)) * (1 + interest) ** (first - k - 1)
        return benefits, premiums

    (all_benefits, all_premiums), (benefits, premiums) = values(0), values(max(2027 - issue_year, 0))
    return benefits - all_benefits / all_premiums * premiums


def test_a_net_premium_reserve_needs_the_projection_from_issue(expect):
    book = [(2024, 5), (2026, 3), (2027, 4), (2028, 2)]
    expected = {
        "reserve": [plain_reserve(*row) for row in book],
        "heavier": [plain_reserve(*row, scale=2) for row in book],
        "term.first_day": [-1096, -365, 0, 365],
        "term.first_time": [-8, -2, 1, 4],
        "term.fixed": [15, 6, 10, 3],
    }
    rows = "issued,years\n" + "\n".join(f"{year}-03-01,{years}" for year, years in book)
    model = expect(RESERVES, expected, book=rows)
    up, down = (sum(plain_reserve(*row, interest=0.04 + move) for row in book) for move in (1e-6, -1e-6))
    assert model.sensitivities("whole")["interest"] == pytest.approx((up - down) / 2e-6, rel=1e-7)
    short = RESERVES.replace("6 years", "4 years")
    message = error_of(lambda: expect(short, {"whole": 0}, book=rows))
    assert "from its issue, this point's cover is longer than the timeline" in message
    assert "line 2" in message


DATED = 'timeline monthly for 1 year from "2026-12-31"\n'


@pytest.mark.parametrize(
    ("spec", "says"),
    [
        ('timeline monthly for 1 year\nproduct p { issue on date "2020-01-01" }', "'on date' needs a valuation date"),
        ("timeline monthly for 1 year\nresult x = calendar_year", "'calendar_year' needs a valuation date"),
        (DATED + "product p { result x = policy_year }", "as in: issue on date issued"),
        (DATED + "result x = due(12)", "belongs in a product or a treaty"),
        (DATED + "product p { result x = due(-1) }", "cannot be negative"),
        (DATED + "product p { expire on step valuation_date }", "write 'on date' in place of 'on step'"),
        (DATED + "product p { expire on date 12 }", "expected a date, but this is a number"),
        (DATED + 'product p { expire on date "31/12/2030" }', 'not a date written as "2026-12-31"'),
        (DATED + 'product p { enter on date "2026-12-31"; result n = in_force }', "cannot enter before step 0"),
        (DATED + "result x = step_date - valuation_date", "write days_between(valuation_date, step_date)"),
        (DATED + "result x = valuation_date + 30", "add_months(day, n)"),
        (DATED + 'result x = valuation_date > "2020-01-01"', 'a date is written date("2026-12-31")'),
        (DATED + "product p { result x = from_issue(sum(in_force)) }", "does not say when its points are issued"),
        (DATED + "result x = from_issue(t)", "this reads none"),
        (DATED + "result x = sum(t by calendar_year)", "this belongs in a table with 1 key"),
        (DATED + "result x = t in (1, 2)", "a list takes square brackets"),
        (DATED + "table s[k] { 1: 1 }\nresult x = _flat(s[3])", "there is no function '_flat'"),
    ],
)
def test_mistakes(load, spec, says):
    assert says in error_of(lambda: load(spec).run())


@pytest.mark.parametrize(
    ("benefit", "ends", "says"),
    [
        ("expiries", "2027-01-31", "1 point with no 'expiries', as cover ends in step 0"),
        ("in_force", "2026-12-31", "1 point whose cover ended before the valuation"),
        ("in_force", "2027-01-31", None),
        ("expiries", "2027-02-01", None),
    ],
)
def test_a_policy_with_no_cover_is_pointed_out_where_that_loses_something(load, benefit, ends, says):
    spec = f"""{DATED}
        product p {{ points from "p.csv" {{ ends: date }}; expire on date ends; outgo paid = {benefit} at end }}
        product other {{ expire on step 3; outgo paid = expiries at end }}
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load(spec, p=f"id,ends\nA,2027-06-30\nB,{ends}")
    assert [says in str(each.message) and "line 3 (B)" in str(each.message) for each in caught] == [True] * bool(says)


@pytest.mark.parametrize(
    ("value", "says"),
    [
        ("from_issue(sum(in_force / total(in_force)))", "this total adds up the points on each step"),
        ("from_issue(sum(in_force * total(other.in_force)))", "this total adds up the points on each step"),
        ("from_issue(sum(in_force * index))", "this 'prev' runs along the timeline"),
        ("from_issue(sum(in_force) * horizon)", "this 'sum' runs along the timeline"),
        ("from_issue(sum(in_force * shock))", "this is drawn for each period"),
        ("from_issue(sum(in_force * locked(calendar_year))) under late", "another step of issue"),
        ("from_issue(sum(in_force * shock * level * locked(calendar_year))) under deterministic", None),
    ],
)
def test_what_belongs_to_the_timeline_is_not_projected_from_issue(load, value, says):
    spec = f"""
        timeline annual for 6 years from "2026-12-31"
        random shock = normal(mean: 2, sd: 1) per year
        random level = normal(mean: 3, sd: 1) per scenario
        index = prev(index * (1 + t / 10), 1); horizon = sum(t); delay = 0
        margin late {{ delay = 12 }}
        product other {{ decrement lapses rate 10% per year }}
        product p {{
          points from "p.csv" {{ issued: date }}
          issue on date add_months(issued, delay)
          expire on date add_months(issued, delay + 24)
          result value = {value}
        }}
    """
    if says:
        assert says in error_of(lambda: load(spec, p="issued\n2029-01-01"))
    else:
        assert load(spec, p="issued\n2029-01-01").run()["p.value"] == [6 * (2029 + 2030)]
