"""Lowers the distributions, and the functions that run across scenarios."""

from thiele.compiler.bounds import FINITE
from thiele.compiler.faults import all_finite, all_of, fails_unless, within
from thiele.compiler.graph import Axes
from thiele.compiler.program import Input, Op, Program

SUBSAMPLE = Input("assumption", "scenario subsample")
"""1 for the scenarios that a smoothed percentile looks at, and 0 for the others."""


def distribution(p: Program, name: str, draw: Op, *parameters: Op) -> Op:
    if name == "bernoulli":
        return fails_unless(p, within(p, parameters[0], 0, 1), p("lt", draw, parameters[0]))
    mean, sd = parameters
    if name == "normal":
        return fails_unless(p, p("le", 0, sd), p("add", mean, p("mul", sd, draw)))
    # sigma = sqrt(log(1 + c^2)), written as c * sqrt(...) so that its slope is right at c = 0.
    spread = p("div", sd, mean)
    square = p("mul", spread, spread)
    ratio = p(
        "select",
        p("lt", square, 1e-8),
        p("sub", 1, p("div", square, 2)),
        p("div", p("log1p", square), square),
    )
    sigma = p("mul", spread, p("sqrt", ratio))
    value = p("mul", mean, p("exp", p("mul", sigma, p("sub", draw, p("div", sigma, 2)))))
    return fails_unless(p, all_of(p, all_finite(p, mean, sd), p("lt", 0, mean), p("le", 0, sd)), value)


def mean(p: Program, value: Op) -> Op:
    return p("div", p.sum_scenarios(value), p.scenarios) if value.axes.scenario else value


def standard_deviation(p: Program, value: Op) -> Op:
    gap = p("sub", value, mean(p, value))
    return p("sqrt", p("div", p.sum_scenarios(p("mul", gap, gap)), p.scenarios - 1))


def order_statistic(p: Program, name: str, value: Op, level: Op, smooth: bool) -> Op:
    """A percentile or a CTE, as a weighted sum. The weights depend on ranks, so a small change leaves them."""
    sound = p("and", p("le", 0, level), p("lt" if name == "cte" else "le", level, 1))
    if not value.axes.scenario:
        return fails_unless(p, sound, value)
    args: tuple[Op, ...] = (value, level)
    if smooth and name == "percentile":
        name, args = "smoothed", (*args, p.input(SUBSAMPLE, Axes(scenario=True), FINITE))
    weights = p.make("weights", args, name, value.axes.join(level.axes))
    return fails_unless(p, sound, p.sum_scenarios(p("mul", weights, value)))
