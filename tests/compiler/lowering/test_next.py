"""A `next` gives the same numbers however it is worked out, and does not repeat the recursion behind it."""

import numpy as np
import pytest

from tests.helpers import close, engines_of, error_of, tuned, write
from thiele.compiler.operations import primitives as prim
from thiele.compiler.scheduling.passes import plan_passes

FUND = """
timeline annual for 6 years
assume force = 0.1
product p {{
  points from "p.csv" {{ paid: number, start: int, stop: int }}
  enter 1 on step start
  expire on step stop
  opening = prev(closing, paid)
  closing = exp(log(exp(log(opening) + force / 2)) + force / 2)
  released = cumulative(closing - next({ahead}, 7))
}}
result value = total(final(p.released))
"""
POINTS = [(100, 0, 6), (200, 2, 5), (300, 5, 9), (400, 1, 3)]
FILE = "paid,start,stop\n" + "".join(f"{paid},{start},{stop}\n" for paid, start, stop in POINTS)
GROWTH = np.exp(0.1)
AHEAD = {
    "opening": lambda opening, t: opening,
    "2 * opening * (t < 4) + 1": lambda opening, t: 2 * opening * (t < 4) + 1,
    "closing": lambda opening, t: opening * GROWTH,
    "opening / (6 - t)": lambda opening, t: opening / (6 - t),
}

on_both_back_ends = pytest.mark.parametrize("native", [True, False])


def fund(folder, ahead, **tuning):
    return tuned(write(folder, FUND.format(ahead=ahead), p=FILE), **tuning)


def loops_of(model):
    (engine,) = engines_of(model).held.values()
    (stage,) = (stage for stage in engine.plan.stages if stage.products)
    return [this for this in plan_passes(stage) if this.is_loop]


def released(ahead):
    rows = np.zeros((len(POINTS), 6))
    for row, (paid, start, stop) in zip(rows, POINTS, strict=True):
        t = np.arange(start, min(stop, 6))
        opening = paid * GROWTH ** (t - start)
        row[t] = np.cumsum(opening * GROWTH - np.append(AHEAD[ahead](opening, t)[1:], 7))
    return rows


@on_both_back_ends
@pytest.mark.parametrize(("ahead", "loops"), list(zip(AHEAD, [1, 1, 3, 3], strict=True)))
def test_the_recursion_is_worked_out_once(tmp_path, ahead, loops, native):
    model = fund(tmp_path, ahead, native=native)
    close(model.run("p.released", checks=False)["p.released"], released(ahead))
    assert len(loops_of(model)) == loops
    assert sum(op.opcode is prim.LOG for this in loops_of(model) for op in this.body) == 2


@on_both_back_ends
@pytest.mark.parametrize("ahead", ["opening", "closing"])
def test_a_derivative_passes_through(tmp_path, ahead, native):
    def slope(paid, steps):
        years = np.arange(steps)
        later = years[1:] + (ahead == "closing")
        return paid * (np.sum((years + 1) * GROWTH ** (years + 1)) - np.sum(later * GROWTH**later))

    expected = sum(slope(paid, min(stop, 6) - start) for paid, start, stop in POINTS)
    close(fund(tmp_path, ahead, native=native).sensitivities("value", checks=False)["force"], expected)


def test_a_fault_on_the_next_step_counts_only_if_there_is_one(load):
    spec = "timeline annual for {} years\nleft = prev(left - 1, 3)\nresult r = next(1 / left, 0)"
    close(load(spec.format(3)).run()["r"], [1 / 2, 1, 0])
    assert "division by zero" in error_of(load(spec.format(4)).run)


def test_a_later_pass_reads_a_sum_of_cohorts_and_not_the_cohorts(load):
    model = load(
        """
        timeline annual for 4 years
        product p {
          table held[k in 0..39] = prev(held[k] * 0.5 + k, 0)
          stock = sum(held[k] for k in 0..39)
          change = cumulative(next(stock, 0) - stock)
        }
        """
    )
    close(model.run("p.change", checks=False)["p.change"], [[780, 1170, 1365, 0]])
    assert not any(op.axes.indexes for this in loops_of(model) for op in this.records)
