"""Each row of a movement is read by its own cells: as at its extract if they have moved, and else as it was."""

import pytest

YEAR = "--old-date 2026-12-31 --new-date 2027-12-31"
SPEC = """
timeline quarterly for 12 years
table price[year] {{ 1: 1, 2: 1.25, 3..: 1.3 }}
table first_year[year] {{ 1: 5, 2..: 0 }}
table rider[id] from "riders.csv" summed otherwise 0
product p {{
  points from "p.csv" {{ id: text, ends: date, a: number, b: number, left: int }}
  {cover}
  decrement deaths rate 2% per year
  {formulas}
}}
result x = pv(total(p.paid), 4%)
"""
BY_DATE = "expire on date ends"


def spec(amount, formulas="", cover=BY_DATE):
    return SPEC.format(cover=cover, formulas=f"{formulas}\n  outgo paid = {amount} * in_force at start")


def rows(**policies):
    lines = (f"{name},2031-01-01,{a},{b},{left}" for name, (a, b, left) in policies.items())
    return "\n".join(["id,ends,a,b,left", *lines])


def annuity(amount, first=0, stop=12):
    return sum(amount(step) * (0.98 ** (step - first) / 1.04**step) ** 0.25 for step in range(first, stop))


def near(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-7)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


NO_RIDERS = "id,face\nz,1"
# A formula; what a = 100 and left = 10 become in a year, as projected; and a new row's amount on each step.
AS_PROJECTED = [
    (spec("a * (1 + b) ^ time"), 110, 10, lambda t: 50 * 1.1 ** (t / 4)),
    (spec("(if t >= left then a else 0)"), 100, 6, lambda t: 50 * (t >= 3)),
    (spec("(a - 10 * b * t)"), 96, 10, lambda t: 50 - t),
    slow(spec("a * exp(log(1 + b) * time)"), 110, 10, lambda t: 50 * 1.1 ** (t / 4)),
    slow(spec("a * ix * b", "ix = prev(ix * (1 + b), 1)"), 146.41, 10, lambda t: 5 * 1.1**t),
    slow(spec("ix * a", "ix = if t == 0 then 1 else prev(ix, 0) * (1 + b)"), 146.41, 10, lambda t: 50 * 1.1**t),
    slow(spec("a * max(left - t, 0)"), 100, 6, lambda t: 50 * max(3 - t, 0)),
    slow(spec("fund", "fund = prev(fund + 1, a)"), 104, 10, lambda t: 50 + t),
    slow(spec("(a + cumulative(b))"), 100.4, 10, lambda t: 50.1 + t / 10),
    slow(spec("a", cover="expire on step left"), 100, 6, lambda t: 50 * (t < 3)),
    slow(spec("a", cover="expire on date add_months(valuation_date, 3 * left + 1)"), 100, 6, lambda t: 50 * (t < 3)),
]


@pytest.mark.parametrize(("text", "a", "left", "of_new"), AS_PROJECTED, ids=range(len(AS_PROJECTED)))
def test_rows_that_moved_as_projected_or_not_at_all_have_no_data(movement, text, a, left, of_new):
    stale = {f"stale {n}": (70, 0.1, 9) for n in range(3)}
    old, new = rows(moved=(100, 0.1, 10), **stale), rows(moved=(a, 0.1, left), **stale, sold=(50, 0.1, 3))
    lines = movement(text, YEAR, p=(old, new), riders=NO_RIDERS)["movement"]
    assert (lines["data"], lines["new_business"]) == near((0, annuity(of_new)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "grown"), [("price[year]", 125), ("1.1 ^ (calendar_year - year_of(valuation_date))", 110)]
)
def test_an_index_may_be_a_table_or_follow_the_calendar(movement, index, grown):
    riders = ("id,face\nm,40", f"id,face\nm,{grown - 60}")
    found = movement(spec(f"(a + rider[id]) * {index}"), YEAR, p=rows(m=(60, 0, 0), n=(5, 0, 0)), riders=riders)
    assert found["movement"]["data"] == near(0)
    assert any(note.startswith("In 1 row, a changed amount") for note in found["notes"])


def test_a_correction_is_not_taken_for_the_time_that_passed(movement):
    text = spec("(5% * a + 2 * year + (b / 1_000 + 60) * 1.03 ^ time)")
    same = {f"same {n}": (500, 1e5, 0) for n in range(2)}
    old = rows(one=(500, 1e5, 0), two=(500, 1e5, 0), **same)
    found = movement(text, YEAR, p=(old, rows(one=(512, 1e5, 0), two=(500, 1e5 + 4, 0), **same)), riders=NO_RIDERS)
    assert found["movement"]["data"] == near(annuity(lambda t: 0.6 + 0.004 * 1.03 ** (1 + t / 4)))


def test_an_amount_that_outran_its_index_is_set_against_what_was_expected(movement):
    files = {"p": (rows(m=(100, 0, 0)), rows(m=(115, 0, 0))), "riders": NO_RIDERS}
    found = movement(spec("a * 1.1 ^ time"), YEAR, **files)
    unit = annuity(lambda t: 1.1 ** (t / 4))
    assert (found["movement"]["data"], found["other"]) == near((5 * unit, 0))
    assert f"they would move {11.5 * unit:,.2f} from other changes to policy data" in found["notes"][0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (
            spec("(a + 500 * (t == 0) + first_year[year])", cover=f"{BY_DATE}; enter 1 on step left"),
            annuity(lambda t: 50 + 500 * (t == 0) + 5 * (t < 4)) + annuity(lambda t: 50 + 5 * (t < 4), first=3),
        ),
        slow(
            spec("(fund + 9 * expiries / in_force)", "fund = prev(fund + a, 0)", "expire on step 8"),
            2 * annuity(lambda t: 50 * t + 9 * 0.98**0.25 * (t == 7), stop=8),
        ),
    ],
)
def test_a_new_row_counts_its_steps_from_the_new_date(movement, text, value):
    old = {"old": (100, 0, 0)}
    found = movement(text, YEAR, p=(rows(**old), rows(**old, now=(50, 0, 0), later=(50, 0, 3))), riders=NO_RIDERS)
    assert (found["movement"]["data"], found["movement"]["new_business"]) == near((0, value))


def test_a_deflator_is_refused_with_the_rate_to_give(movement):
    text, files = spec("a") + "d = 1.04 ^ -(time + dt)", {"p": rows(m=(100, 0, 0)), "riders": NO_RIDERS}
    said = movement(text.replace("total(p.paid), 4%", "total(p.paid) * d, 0%"), YEAR, status=1, **files)
    lines = movement(text.replace(", 4%", ", " + said.partition("that is: ")[2].splitlines()[0]), YEAR, **files)
    assert lines["old"] == near(annuity(lambda _: 100, stop=16))


DATED = """
timeline {steps} for 10 years
table fee[plan] {{ 1..: 100 }}
product p {{
  points from "p.csv" {{ id: text, issued: date, plan: int, a: number }}
  issue on date issued
  expire on date add_months(issued, 72)
  decrement deaths rate 2% per year
  {formulas}
  outgo paid = {amount} * in_force at start
}}
result x = pv(total(p.paid), 4%)
"""


def dated(movement, amount, formulas, a, steps="annual", joined=""):
    old, new = (f"id,issued,plan,a\nm,2025-01-01,1,{each}" for each in (100, a))
    return movement(DATED.format(steps=steps, amount=amount, formulas=formulas), YEAR, p=(old, new + joined))


def yearly(growth, years):
    return sum((growth * 0.98 / 1.04) ** year for year in range(years))


# An amount that grows by 5% a year from the valuation date, and the formulas that it needs.
FROM_THE_VALUATION = [
    ("a * ix", "ix = prev(ix * (if due(1) > 0 then 1.05 else 1), 1)"),
    slow("a * 1.05 ^ (policy_year - on_step(policy_year, 0))", ""),
    slow("a * 1.05 ^ (calendar_year - year_of(valuation_date) - 1)", ""),
    slow("a * 1.05 ^ time", ""),
    slow("fund / 1.05", "fund = (prev(fund, 0) + (if t == 0 then a else 0)) * 1.05"),
    slow("fund", "paid_in = a * (t == 0); fund = prev(fund * 1.05, 0) + paid_in"),
]


@pytest.mark.parametrize(("amount", "formulas"), FROM_THE_VALUATION)
def test_a_changed_cell_is_set_against_its_growth_whatever_it_came_to(movement, amount, formulas):
    found = dated(movement, amount, formulas, 102, joined="\nsold,2027-07-01,1,50")
    lines = (found["movement"]["data"], found["movement"]["new_business"], found["other"])
    assert lines == near((-3 * yearly(1.05, 3), 50 * yearly(1.05, 5), 0))


@pytest.mark.slow
@pytest.mark.parametrize(("amount", "formulas"), [*FROM_THE_VALUATION, ("cumulative(if t > 0 then 1 else a)", "")])
def test_monthly_rows_that_changed_or_joined_leave_no_other_changes(movement, amount, formulas):
    found = dated(movement, amount, formulas, 102, "monthly", "\nsold,2027-07-01,1,50")
    assert found["other"] == near(0)


@pytest.mark.slow
def test_an_amount_at_issue_is_corrected(movement):
    found = dated(movement, "a * 1.05 ^ (policy_year - 1)", "", 105, joined="\nsold,2027-07-01,1,50")
    assert (found["movement"]["data"], found["other"]) == near((5 * 1.05**3 * yearly(1.05, 3), 0))
    assert found["notes"] == []


@pytest.mark.slow
@pytest.mark.parametrize("fee", ["100", "fee[plan]", "fee[year_of(issued)]", "(if plan == 1 then 100 else 80)"])
def test_inflation_runs_on_for_an_assumption_that_a_new_row_looks_up(movement, fee):
    found = dated(movement, f"{fee} * 1.05 ^ time", "", 100, joined="\nsold,2027-07-01,1,50")
    assert found["movement"]["new_business"] == near(105 * yearly(1.05, 5))
    assert found["notes"][0].endswith("some of it may belong to policy data or to new business.")


@pytest.mark.parametrize(
    "amount", ["a * cpi[calendar_year] / cpi[first]", slow("cpi[calendar_year] / cpi[first] * a"), slow("a * uprating")]
)
def test_an_index_by_calendar_year_is_set_against_its_level_at_the_valuation(movement, amount):
    text = (
        spec(amount)
        + """
table cpi[y] { 2027: 1, 2028: 1.1, 2029..: 1.21 }
first = year_of(valuation_date) + 1
uprating = cpi[calendar_year] / cpi[first]
"""
    )
    found = movement(text, YEAR, p=(rows(m=(100, 0, 0)), rows(m=(110, 0, 0), sold=(50, 0, 0))), riders=NO_RIDERS)
    lines = found["movement"]["data"], found["movement"]["new_business"], found["other"]
    assert lines == near((0, annuity(lambda t: 50 if t < 4 else 55), 0))


@pytest.mark.slow
def test_an_indexed_row_that_the_old_tables_lack_is_on_the_new_basis(movement):
    text = spec("1.05 ^ time * (a * scale[left])") + "table scale[k] {{ {}: 1 }}"
    before, after = (text.replace("{{ {}: 1 }}", f"{{ {keys}: 1 }}") for keys in ("1", "1..2"))
    books = rows(m=(100, 0, 1)), rows(m=(102, 0, 1), sold=(50, 0, 2))
    found = movement((before, after), YEAR, p=books, riders=NO_RIDERS)
    assert found["movement"]["new_business"] == near(annuity(lambda t: 50 * 1.05 ** (t / 4)))
    assert any("New business is on the new basis" in note for note in found["notes"])
