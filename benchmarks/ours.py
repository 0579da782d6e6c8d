"""Thiele as an engine, through its public interface and with every check on."""

import numpy as np

import thiele
from benchmarks.engines import timed
from thiele.runtime.execution.sorting import Orders


def valuation(spec, results, inputs=None, scenarios=None):
    model = thiele.load(spec, inputs)

    def value():
        run = model.run(results, scenarios=scenarios)
        return np.concatenate([np.ravel(run[name]) for name in results])

    value.details = {"sort": 0}
    sort = Orders.longest_first

    def timed_sort(*arguments):
        seconds, order = timed(lambda: sort(*arguments))
        value.details["sort"] += seconds
        return order

    Orders.longest_first = timed_sort
    return value


def derivatives(spec, result, inputs):
    model = thiele.load(spec, inputs)

    def value():
        found = model.sensitivities(result)
        value.details = {"derivatives": sum(np.size(each) for each in found.values())}
        return [found.value]

    return value
