"""Lowers the distributions, and the functions that run across scenarios."""

from thiele.compiler.graph.axes import Dim, Index, along
from thiele.compiler.ir.program import Along, Input, Op, Program
from thiele.compiler.lowering.faults import all_finite, all_of, fails_unless, is_whole, within
from thiele.compiler.operations.bounds import FINITE

CORRELATION_SLACK = 1e-6
"""How far, summed over its cells, a table may be from a true correlation matrix."""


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


def correlate(p: Program, draws: Op, matrix: Op, row: Index, column: Index) -> Op:
    """Multiply independent normals by the Cholesky factor, which is found a column at a time."""
    rows, columns = p.position(row), p.position(column)
    mirrored = p.pick(matrix, {row: columns, column: rows})
    wrong = p("select", p("eq", rows, columns), p("sub", matrix, 1), p("sub", matrix, mirrored))
    sound = p(
        "le",
        p.sum_to(p("abs", wrong), along(row).join(along(column)), wrong.axes.without(row, column)),
        CORRELATION_SLACK,
    )
    rest, result = p("div", p("add", matrix, mirrored), 2), p.value(0)
    for place in map(p.value, range(len(row))):
        down = p.pick(rest, {column: place})
        pivot = p.pick(down, {row: place})
        # A pivot of 0 is a draw that the earlier ones settle, as at a correlation of 1.
        factor = p("select", p("lt", 1e-12, pivot), p("div", down, p("sqrt", pivot)), 0)
        result = p("add", result, p("mul", factor, p.pick(draws, {row: place})))
        rest = p("sub", rest, p("mul", factor, p.pick(factor, {row: columns})))
    left_over = p.sum_to(p("abs", rest), along(row).join(along(column)), rest.axes.without(row, column))
    return fails_unless(p, p("and", sound, p("le", left_over, CORRELATION_SLACK)), result)


class Statistics:
    """The functions across one axis of scenarios, which may have weights."""

    def __init__(self, p: Program, dim: Dim, weight: Op | None, smooth: bool) -> None:
        self._p, self._dim = p, dim
        self._subsample = p.input(Input("subsample", dim), along(dim), FINITE) if smooth else None
        self._weight = weight

    def _sum(self, value: Op) -> Op:
        return self._p.sum_along(value, self._dim)

    def _shares(self, weight: Op) -> Op:
        return self._p("div", weight, self._sum(weight))

    def mean(self, value: Op) -> Op:
        p = self._p
        if self._dim not in value.axes.dims:
            return value
        if self._weight:
            return self._sum(p("mul", self._shares(self._weight), value))
        return p("div", self._sum(value), p.size(self._dim))

    def standard_deviation(self, value: Op) -> Op:
        p = self._p
        gap = p("sub", value, self.mean(value))
        shares = self._shares(self._weight or p.value(1))
        # With equal weights this is (n - 1) / n.
        freedom = p("sub", 1, self._sum(p("mul", shares, shares)))
        return p("sqrt", p("div", self.mean(p("mul", gap, gap)), freedom))

    def in_scenario(self, value: Op, number: Op) -> Op:
        p = self._p
        chosen = p("select", p("eq", p("add", p.position(self._dim), 1), number), value, 0)
        return fails_unless(
            p, p("and", is_whole(p, number), within(p, number, 1, p.size(self._dim))), self._sum(chosen)
        )

    def order_statistic(self, name: str, value: Op, level: Op) -> Op:
        """A percentile or a CTE, as a weighted sum. The weights depend on ranks, so a small change leaves them."""
        p = self._p
        sound = p("and", p("le", 0, level), p("lt" if name == "cte" else "le", level, 1))
        if self._dim not in value.axes.dims:
            return fails_unless(p, sound, value)
        subsample = self._subsample if name == "percentile" else None
        if self._weight:
            weights = self._window(name, value, level, self._weight, subsample)
        else:
            args = (value, level, subsample) if subsample else (value, level)
            weights = p.make(
                "weights", args, Along(self._dim, "smoothed" if subsample else name), value.axes.join(level.axes)
            )
        return fails_unless(p, sound, self._sum(p("mul", weights, value)))

    def _window(self, name: str, value: Op, level: Op, weight: Op, subsample: Op | None) -> Op:
        """With weights, each is the mean over a window of probability. For a percentile it is one scenario wide,
        taking their effective number, which gives PERCENTILE.INC when the weights are equal."""
        p = self._p
        shares = self._shares(p("mul", weight, subsample or 1))
        low, width = level, p("sub", 1, level)
        if name == "percentile":
            width = self._sum(p("mul", shares, shares))
            if subsample:
                reach = p("mul", p("sqrt", p("mul", level, p("sub", 1, level))), p("mul", 2, p("pow", width, 1 / 3)))
                width = p("max", width, p("min", reach, p("min", level, p("sub", 1, level))))
            low = p("mul", level, p("sub", 1, width))
        below = p.make("weight below", (value, shares), Along(self._dim), value.axes)
        ends = [p("min", p("max", p("sub", end, low), 0), width) for end in (p("add", below, shares), below)]
        return p("div", p("sub", *ends), width)
