"""Functions across steps, and flows. Expected values are worked by hand or from closed forms."""

import numpy as np
import pytest

import thiele
from tests.helpers import close, error_of


def test_built_in_names(expect):
    spec = "timeline quarterly for 18 months\nscenarios 2\na = t\nb = time\nc = year\nd = scenario"
    expect(spec, {"a": range(6), "b": np.arange(6) / 4, "c": [1, 1, 1, 1, 2, 2], "d": [1, 2]})


def test_neighbours_and_reductions(expect):
    spec = """
        timeline annual for 4 years
        x = (t - 1) ^ 2
        back = prev(x, 9)
        ahead = next(x, 8)
        doubling = 2 * prev(doubling, 1)
        countdown = next(countdown, 0) + 1
        fibonacci = prev(fibonacci, 1) + prev(prev(fibonacci, 1), 0)
        running = cumulative(x)
        all = 1000 * sum(x) + 100 * greatest(x) + 10 * least(x - 1) + final(x)
        constant = sum(2) + greatest(3) + final(4)
        share = x / sum(x)
    """
    expected = {
        "back": [9, 1, 0, 1],
        "ahead": [0, 1, 4, 8],
        "doubling": [2, 4, 8, 16],
        "countdown": [4, 3, 2, 1],
        "fibonacci": [1, 2, 3, 5],
        "running": [1, 1, 2, 6],
        "all": 6394,
        "constant": 15,
        "share": np.array([1, 0, 1, 4]) / 6,
    }
    expect(spec, expected)


def test_annuities_certain(expect):
    spec = """
        timeline monthly for 10 years
        due = pv(dt at start, 5%)
        midway = pv(dt at middle, 5%)
        immediate = pv(dt at end, 5%)
        left = prospective(dt at end, 5%)
    """
    j = 1.05 ** (1 / 12)
    left = (1 - j ** -np.arange(120.0, 0, -1)) / (j - 1) / 12
    expect(spec, {"due": left[0] * j, "midway": left[0] * j**0.5, "immediate": left[0], "left": left})


def test_a_rate_applies_over_its_own_step(expect):
    spec = """
        timeline annual for 2 years
        i = if t == 0 then 10% else 21%
        value = pv(1 at end, i)
        ahead = prospective(1 at middle, i)
    """
    expect(spec, {"value": 1 / 1.1 + 1 / 1.1 / 1.21, "ahead": [1.1**-0.5 + 1 / 1.21, 1 / 1.1]})


def test_timing_survives(expect):
    spec = """
        timeline annual for 2 years
        margin twice { size *= 2 }
        size = 1
        a = size at start
        b = 10 at end
        product p { points from "p.csv" { n: number } }
        mixed = pv(-(2 * a - b / 5), 100%)
        chosen = pv(if t == 0 then a else b, 100%)
        with_zero = pv(if t == 0 then 0 else a - b, 100%)
        totalled = pv(total((a + b) * p.n), 100%)
        uneven = pv(total(if t == 0 then a else b * p.n), 100%)
        worlds = pv((a - b) under twice, 100%) + 100 * pv(locked(a - b), 100%)
        retimed = pv((a + b) at start, 100%)
        plain = a + b
    """
    expected = {
        "mixed": -3 + 1.5,
        "chosen": 1 + 2.5,
        "with_zero": 0.5 - 2.5,
        "totalled": 5 * 9,
        "uneven": 2 + 5 * 2.5,
        "worlds": -4.5 - 600,
        "retimed": 16.5,
        "plain": [11, 11],
    }
    expect(spec, expected, p="n\n2\n3")


def test_irr(expect):
    spec = """
        timeline monthly for 3 years
        product loan {
          points from "p.csv" { repaid: number, months: int, first: int }
          enter on step first
          expire on step first + months
          outgo lent = (if t == first then 100 else 0) at start
          income back = (if t == first + months - 1 then repaid else 0) at end
        }
        each = irr(loan.cash_flow)
    """
    rates = [0.1, 0.21, -0.5, 0, 0, 1.5**12 - 1]
    expect(spec, {"each": rates}, p="repaid,months,first\n121,24,0\n110,6,7\n50,12,3\n100,30,0\n1,0,0\n150,1,0")


def test_of_several_rates_of_return_the_one_nearest_zero_is_given(load):
    flows = "timeline annual for 3 years\ntable c[t] {{ 0: -100, 1: {}, 2: {} }}\nresult r = irr(c[t] at start)"
    for second, third, nearest in [(230, -132, 0.1), (215, -114, -0.05), (185, -84, 0.05)]:
        with pytest.warns(thiele.ThieleWarning, match="several rates of return"):
            close(load(flows.format(second, third)).run()["r"], nearest)
    assert "no rate of return" in error_of(load(flows.format(1, -1)).run)


def test_division_is_exact_where_a_whole_number_results(expect):
    """XLA would multiply by 1 / 49, and 49 * (1 / 49) is below 1."""
    spec = "timeline annual for 99 years\nassume n = 49\na = floor(49 * t / 49)\nb = (49 * t) // n\nc = (49 * t) mod n"
    expect(spec, {"a": range(99), "b": range(99), "c": [0] * 99})


def test_whole_numbers_do_not_wrap_round(expect):
    spec = """
        product p { points from "p.csv" { n: int } }
        cube = p.n * p.n * p.n
        half = (p.n * 5_000) // 2
    """
    expect(spec, {"cube": [1e18, -8.0], "half": [2.5e9, -5000]}, p="n\n1000000\n-2")


def test_extreme_rates_of_return_on_a_long_timeline(expect):
    spec = """
        timeline annual for 120 years
        function loan(first, repaid) = (if t == first then -1 else if t == first + 1 then repaid else 0) at start
        late = irr(loan(110, 900))
        ruin = irr(loan(0, 0.002))
    """
    expect(spec, {"late": 899, "ruin": -0.998})


def test_a_choice_between_zeros_fits_any_flow(expect):
    expect("timeline annual for 1 year\nx = pv(if t > 0 then (if t > 1 then 0 else 0) else (2 at end), 1)", {"x": 1})
