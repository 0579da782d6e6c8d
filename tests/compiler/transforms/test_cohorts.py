"""Sums over keys without a copy, and cohorts as a shifting vector, against plain loops."""

import numpy as np
import pytest

from tests.helpers import close, error_of, plainly, workspace_of
from thiele.internal.inspection import ir_lines

POINTS = "face,since\n1,0\n2,1\n3,7\n"


def schedule(model):
    return "\n".join(ir_lines(workspace_of(model))).partition("after schedule")[2]


def disability(first, last):
    return f"""
        timeline annual for 7 years
        assume onset = 10%
        assume recovery = 30%
        product p {{
          points from "p.csv" {{ face: number, since: int }}
          state well
          state ill with spell in {first}..{last} starting since + {first}
          enter face in state "ill"
          decrement onsets from well to ill rate onset per year
          decrement recoveries from ill to well rate recovery / (spell - {first} + 1) per year
        }}
        result paid = total(sum(sum(p.ill.cohorts[k] * (k + 10) for k in {first}..{last})))
    """


def paid(first, last, onset=0.1, recovery=0.3):
    total, spells = 0, np.arange(last - first + 1)
    for face, since in [(1, 0), (2, 1), (3, 7)]:
        well, ill = 0j, np.where(spells == min(since, spells[-1]), face + 0j, 0)
        for _ in range(7):
            total += ill @ (spells + first + 10)
            leaving = ill * recovery / (spells + 1)
            staying = ill - leaving
            ill = np.array([well * onset, *staying[:-1]])
            ill[-1] += staying[-1]
            well += leaving.sum() - well * onset
    return total


@pytest.mark.parametrize(("first", "last"), [(0, 0), (0, 1), (0, 4), (1, 3)])
def test_cohorts_move_up_and_the_last_keeps_its_own(expect, first, last):
    model = expect(disability(first, last), {"paid": paid(first, last).real}, p=POINTS)
    assert ("shift(" in schedule(model)) == (last > first)
    assert last == first or "gather_along" not in schedule(model)
    slopes = model.sensitivities("paid")
    for name, value in {"onset": 0.1, "recovery": 0.3}.items():
        close(slopes[name], paid(first, last, **{name: value + 1e-30j}).imag * 1e30)


@pytest.mark.parametrize(
    "closing",
    [
        "(if k == 0 then t else x[k - 1]) + (if k == 2 then x[k] else 0)",
        "(if k == 0 then t else x[max(k - 2, 0)]) + (if k == 3 then x[k] else 0)",
        "(if k <= 1 then t else x[k - 1]) + (if k == 3 then x[k] else 0)",
        "(if k == 0 then t + k else x[k - 1]) + (if k == 3 then x[k] else 0)",
        "(if k == 0 then t else x[k - 1]) + (if k == 3 then x[k] else 1)",
    ],
)
def test_what_only_resembles_a_shift_is_left_alone(load, closing):
    model = load(f"timeline annual for 6 years\ntable x[k in 0..3] = prev({closing}, k)\nresult r = x[3]")
    assert "shift(" not in schedule(model)
    close(model.run()["r"], plainly(model, "r")[0])


def test_sums_over_keys(expect):
    spec = """
        timeline annual for 3 years
        table x[k in 1..3] = k * t
        table y[k in 1..3] = k + t
        table share[k in 1..3] = x[k] - sum(x[j] * k for j in 1..3)
        both = sum(x[j] * y[j] for j in 1..3)
        part = sum(x[j] for j in 1..2)
        mirrored = sum(x[j] * x[4 - j] for j in 1..3)
        nested = sum(sum(x[i] * x[j] * i for i in 1..3) for j in 1..3)
        last = share[3]
    """
    t = np.arange(3)
    expect(
        spec, {"both": 14 * t + 6 * t * t, "part": 3 * t, "mirrored": 10 * t * t, "nested": 84 * t * t, "last": -15 * t}
    )


def test_a_fault_in_one_key_spoils_the_sum(load):
    spec = "timeline annual for 3 years\ntable x[k in 1..3] = t / (k - 2)\nresult r = sum(x[j] for j in 1..3)"
    assert "division by zero" in error_of(load(spec).run)
