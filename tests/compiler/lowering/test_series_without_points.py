"""A series without points has every step, though its rate or its step number is a point's."""

import pytest

import thiele

SHORT = """
timeline annual for 10 years
product p { points from "p.csv" { start: int, term: int, i: number, n: int }; enter on step start; expire on step term }
"""
POINTS = "start,term,i,n\n" + "1,3,0.1,6\n" * 40
ANNUITY = [100 * (1 - 1.1**-years) / 0.1 for years in range(11)]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("pv(100 at end, p.i)", ANNUITY[10]),
        ("on_step(prospective(100 at end, p.i), 2)", ANNUITY[8]),
        ("on_step(10 * t, p.n)", 60),
        ("on_step(next(10 * t, -1, steps: p.n), 2)", 80),
        ("on_step(prev(10 + t, -1, steps: p.start), 1)", 10),
    ],
)
def test_it_is_not_cut_to_the_cover(expect, formula, expected):
    spec = SHORT + f"r = {formula}\ncovered = sum(p.in_force)"
    expect(spec, {"r": [expected] * 40, "covered": [2] * 40}, p=POINTS)


def test_a_flow_of_the_product_still_is(expect):
    spec = SHORT.replace("enter on", "level = 100 at end; enter on") + "r = pv(p.level, p.i)"
    expect(spec, {"r": [ANNUITY[3] - ANNUITY[1]] * 40}, p=POINTS)


def test_a_rate_that_exists_only_in_the_cover_cuts_it_with_a_warning(load):
    with pytest.warns(thiele.ThieleWarning, match="its rate exists only in each point's cover"):
        load(SHORT + "result r = pv(100 at end, p.i + 0.001 * t)", p=POINTS)
