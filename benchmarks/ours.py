"""Thiele as an engine, with every check on. All but `valuation_and_sort` serve the earlier release too."""

import importlib
import pkgutil
import warnings

import numpy as np

import thiele
from benchmarks.engines import timed

# What Thiele and JAX import only once they need it.
LATE_IMPORTS = (
    "jax",
    "jaxlib.mlir.dialects.mhlo",
    "llvmlite.binding",
    "polars",
    "psutil",
    "python_calamine",
    "scipy.optimize",
    "scipy.special",
)
NOT_IN_A_RUN = ("thiele.__main__", "thiele.cli")

# Warnings are still worked out, and timed. They are only not shown.
warnings.simplefilter("ignore", thiele.ThieleWarning)


def valuation(spec, results=None, inputs=None, scenarios=None):
    model = thiele.load(spec, inputs)

    def value():
        run = model.run(results, scenarios=scenarios)
        return np.concatenate([np.ravel(run[name]) for name in results or model.results])

    return value


def valuation_and_sort(*arguments):
    """A valuation that also reports the time spent in sorting the policies, which only its first run does."""
    from thiele.runtime.execution.sorting import Orders

    value, sort = valuation(*arguments), Orders.longest_first
    value.details = {"sort": 0}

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


def _import_everything():
    submodules = [module.name for module in pkgutil.walk_packages(thiele.__path__, "thiele.")]
    for name in [*LATE_IMPORTS, *submodules]:
        if not name.startswith(NOT_IN_A_RUN):
            importlib.import_module(name)


def run_or_report(spec, results, inputs):
    """Timed as `first_run` is. Its answer is whether the run ends in the report of a missing key."""
    _import_everything()

    def value():
        try:
            thiele.load(spec, inputs).run(results)
        except thiele.ThieleError as error:
            return ["has no value for" in str(error)]
        return [False]

    return value


def first_run(spec):
    """Only loading the spec and running it are timed."""
    _import_everything()

    def value():
        thiele.load(spec).run()
        return []

    return value
