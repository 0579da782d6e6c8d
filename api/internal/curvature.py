"""Second derivatives. A table counts as one input: the same amount added to every cell."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from thiele.compiler.analysis.jumps import inputs_of_kinks
from thiele.dsl.diagnostics import ThieleWarning, wrong_call
from thiele.internal.results import SensitivityResults
from thiele.internal.workspace import Workspace
from thiele.runtime import memory
from thiele.runtime.valuation.sides import speck_of

_ALIKE = 0.01


@dataclass
class Curvature:
    second: dict[str, dict[str, float]]
    """NaN where either first derivative is flagged, or where it rests on nested ties or an infinite slope."""
    kinked: list[str]
    """The inputs that move a kink, whose bend a derivative at one place cannot see."""


def curvature(workspace: Workspace, first: SensitivityResults, under: list[str]) -> Curvature:
    import jax

    from thiele.runtime.execution.jax_settings import for_compiling

    settings = first.basis.settings
    names = [name for name in first if name not in first.flags and name not in first.off_the_chain_rule]
    if column := next((name for name in first if name not in settings.values), None):
        raise wrong_call(f"--second is by assumptions and tables, but '{column}' is a column")
    with for_compiling(), warnings.catch_warnings(action="ignore", category=ThieleWarning):
        function = workspace.function(first.of, under=under, scenarios=settings.scenarios, seed=settings.seed)

        def shifted(shifts: Any) -> Any:
            return function({**settings.values, **{n: settings.values[n] + shifts[i] for i, n in enumerate(names)}})

        # A row at a time, so that memory does not grow with the number of inputs.
        row = (
            jax.jit(lambda shifts, unit: jax.jvp(jax.grad(shifted), (shifts,), (unit,))[1])
            .lower(*np.zeros((2, len(names))))
            .compile()
        )
        sizes: Any = row.memory_analysis()
        memory.require(
            sizes.temp_size_in_bytes, "finding second derivatives", "run fewer scenarios, or leave out --second"
        )
        units = dict(zip(names, np.eye(len(names)), strict=True))
        rows = {name: np.array(row(0 * unit, unit)) for name, unit in units.items()}
        # Here 0 times an infinite slope may have been taken as 0. A speck away there is no such product.
        for name in first.steep.intersection(names):
            speck = units[name] * speck_of(settings.values[name]).min()
            for near in (np.asarray(row(way * speck, units[name])) for way in (1, -1)):
                for other in np.flatnonzero(np.abs(near - rows[name]) > _ALIKE * np.abs(near)):
                    rows[name][other] = rows[names[other]][names.index(name)] = np.nan
    second = {
        one: {
            other: float(rows[one][names.index(other)]) + 0.0 if {one, other} <= {*names} else np.nan for other in first
        }
        for one in first
    }
    kinked = inputs_of_kinks(workspace.single(first.of, under)[0])
    return Curvature(second, [name for name in first if name in kinked and name not in first.flags])
