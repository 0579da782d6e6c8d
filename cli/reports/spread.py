"""Summaries of values by scenario, which agree with the language's own `mean` and `percentile`."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from thiele.cli.reports.layout import Grid, as_percent

_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


class Spread(NamedTuple):
    values: Any
    """Scenarios are the first axis."""
    weights: Any = None

    @property
    def shares(self) -> Any:
        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        return weights / weights.sum()

    def mean(self) -> Any:
        return np.average(self.values, 0, self.weights)

    def percentile(self, level: float) -> Any:
        if self.weights is None:
            return np.quantile(self.values, level, axis=0)
        order = np.argsort(self.values, axis=0)
        shares, width = self.shares[order], np.sum(self.shares**2)
        above = np.cumsum(shares, axis=0) - level * (1 - width)
        inside = np.clip(above, 0, width) - np.clip(above - shares, 0, width)
        return np.sum(np.take_along_axis(self.values, order, 0) * inside, axis=0) / width


def summary(series: Mapping[str, Spread], rates: Collection[str]) -> Grid:
    rows = ["mean", *(f"{level:.0%}" for level in _LEVELS)]
    columns = [
        as_percent([float(x) for x in (each.mean(), *map(each.percentile, _LEVELS))], name in rates)
        for name, each in series.items()
    ]
    headers = [name if each.weights is None else f"{name} (weighted)" for name, each in series.items()]
    return Grid(["", *headers], [rows, *columns], 1)
