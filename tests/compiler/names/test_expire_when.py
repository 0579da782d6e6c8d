"""Cover that ends on a projected condition, against a plain loop."""

import math
import warnings

import numpy as np
import pytest

import thiele
from tests.helpers import close, error_of, padded

STEPS = 8
SPEC = """
    timeline annual for 8 years
    assume growth = 5%
    table charge[years] { 0: 1, 1: 2, 2: 3, 3: 4, 4: 5, 5: 6 }
    product p {
      points from "p.csv" { opening: number, draw: number, first: int, last: int }
      enter 10 on step first
      expire on step last
      expire when fund <= 0
      fund = prev(fund, opening) * (1 + locked(growth) + extra) - draw - charge[t - first]
      decrement deaths rate fund / 1_000 per year
      outgo paid = log(fund) * in_force at end
    }
    extra = 0
    margin slump { extra = -30% }
    steps = sum(p.draw * 0 + 1)
    closing = final(p.fund)
    matured = total(p.expiries)
    value = total(pv(p.paid, 10%))
    slumped = value under slump
    ahead = prospective(p.paid, 10%)
    following = next(p.fund, -1)
"""
# One runs out, one expires first, one is empty at once, one enters late, and one lasts to the timeline's end.
ROWS = [(100, 25, 0, 20), (100, 1, 0, 4), (10, 50, 0, 20), (60, 20, 2, 20), (100, 1, 4, 20)]
POINTS = "opening,draw,first,last\n" + "\n".join(",".join(map(str, row)) for row in ROWS)


def projected(fund, draw, first, last, growth):
    """For each step of cover: the step, the fund, the payment, and those who expire after it."""
    count, rows = 10, []
    for step in range(first, STEPS + 1):
        if step == STEPS and step < last:
            return rows
        if step == last or (fund := fund * (1 + growth) - draw - (step - first + 1)) <= 0:
            return [*rows[:-1], (*rows[-1][:3], count)] if rows else []
        rows.append((step, fund, math.log(fund) * count, 0))
        count *= 1 - fund / 1_000
    return rows


def value_at(growth):
    return sum(paid / 1.1 ** (step + 1) for row in ROWS for step, _, paid, _ in projected(*row, growth))


def test_it_is_true_cover(expect):
    covers = [projected(*row, 0.05) for row in ROWS]
    matured, ahead, following = np.zeros(STEPS), np.zeros((5, STEPS)), np.zeros((5, STEPS))
    for point, rows in enumerate(covers):
        for place, (step, _, _, expiring) in enumerate(rows):
            matured[step] += expiring
            ahead[point, step] = sum(paid / 1.1 ** (later - step + 1) for later, _, paid, _ in rows[place:])
            following[point, step] = rows[place + 1][1] if rows[place + 1 :] else -1
    expected = {
        "steps": [4, 4, 0, 3, 4],
        "closing": [rows[-1][1] if rows else 0 for rows in covers],
        "matured": matured,
        "value": value_at(0.05),
        "slumped": value_at(-0.25),
        "ahead": ahead,
        "following": following,
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = expect(SPEC, expected, p=POINTS)
        close(thiele.load("spec.thiele", backend="jax").run(["value"])["value"], value_at(0.05))
    # The rates and the policies that cover would have had, if it had run on, give no warning.
    assert caught
    assert [str(each.message) for each in caught if "remain, in 1 point;" not in str(each.message)] == []
    with pytest.warns(thiele.ThieleWarning):
        slopes = model.sensitivities("value", wrt=["growth"])
    close(slopes["growth"], (value_at(0.05 + 1e-7) - value_at(0.05 - 1e-7)) / 2e-7, 1e-7)
    assert "growth" in slopes.flags


def test_it_varies_by_scenario_and_with_the_cover_of_another_product(expect):
    spec = """
        timeline annual for 6 years
        scenarios 3
        assume years = 4
        product host { expire on step years }
        hosts = total(host.in_force)
        product p { expire when t >= 2 * scenario - 1 or hosts == 0 }
        margin short { years = 2 }
        count = total(p.in_force)
        average = mean(sum(count))
        shorter = average under short
    """
    counts = [padded([1] * steps, 6) for steps in (1, 3, 4)]
    expect(spec, {"count": counts, "average": 8 / 3, "shorter": 5 / 3})


def test_it_is_found_again_from_issue_and_at_each_trial_of_an_unknown(expect):
    spec = """
        timeline annual for 10 years
        product p {
          issue on step -3
          expire on step 4
          expire when policy_year > limit
          limit = 5
        }
        margin long { p.limit = 9 }
        to_come = total(sum(p.in_force))
        whole = total(from_issue(sum(p.in_force)))
        longer = whole under long
        solve draw in 1..100 where total(final(q.fund)) + 100 * total(sum(q.in_force)) == 310
        product q { fund = prev(fund, 100) - draw; expire when fund < 0 }
    """
    expect(spec, {"to_come": 2, "whole": 5, "longer": 7, "draw": 30}, rel=1e-9)


def test_a_world_that_is_made_for_another_product_leaves_it_alone(expect):
    spec = """
        timeline annual for 6 years
        assume limit = 2
        margin own { assume to = 0; limit = to }
        product a { points from "a.csv" { years: int }; issue on step -years; expire on step 1 }
        product b { points from "a.csv" { years: int }; expire when t >= years + limit }
        both = total(from_issue(sum(a.in_force))) + total((a.years * limit) under own(to: a.years))
          + 100 * total(sum(b.in_force))
    """
    expect(spec, {"both": 5 + 5 + 700}, a="years\n1\n2")


def test_a_fault_before_the_end_counts(load):
    model = load("timeline annual for 5 years\nproduct p { expire when 1 / (2 - t) > 9 }\nn = total(p.in_force)")
    text = error_of(lambda: model.run(["n"]))
    assert "division by zero" in text
    assert "step 2" in text


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("total(in_force) < 1", "'total'"),
        ("next(in_force, 0) < 1", "'next'"),
        ("reserve < 1", "'prospective', in 'p.reserve',"),
        ("locked(sum(in_force)) < t", "'sum'"),
        ("prev(expiries, 0) > 0", "'p.expiries'"),
    ],
)
def test_a_condition_that_rests_on_the_ending_is_refused(load, condition, cause):
    spec = f"""
        timeline annual for 5 years
        product p {{ reserve = prospective(in_force at end, 0); expire when {condition} }}
    """
    assert f"cannot end the cover, because {cause} depends on where cover ends" in error_of(lambda: load(spec))
