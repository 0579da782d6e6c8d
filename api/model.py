"""A loaded spec, and what can be asked of it."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from thiele.compiler.analysis.jumps import inputs_of, jumps_moved
from thiele.compiler.analysis.reach import idle_treaties
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node, World
from thiele.compiler.graph.structure import as_output, inputs
from thiele.compiler.graph.worlds import stacked
from thiele.compiler.names.symbols import Entry, Scope
from thiele.compiler.pipeline import Request
from thiele.compiler.scheduling.describe import by, describe
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, ThieleWarning, did_you_mean, listed, wrong_call
from thiele.dsl.numbers import EXAMPLES, read_number
from thiele.results import Run, Sensitivities
from thiele.runtime.project import Project
from thiele.runtime.settings import Floats, Progress, Settings
from thiele.runtime.valuation.audit import Basis
from thiele.runtime.valuation.derivatives import differentiate

NameOrNames = str | Sequence[str]


def load(spec: str | PathLike[str], inputs: Mapping[str, Any] | None = None) -> "Model":
    """Read and check a spec and its data.

    `inputs` replaces a product's points or a table's rows by a path, or a pandas, Polars or Arrow table.
    """
    project = Project(Path(spec), inputs or {})
    _warn(project.warnings)
    return Model(project)


def _warn(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        warnings.warn(ThieleWarning(str(diagnostic)), stacklevel=3)


def _is_value(entry: Entry) -> bool:
    return entry.role not in ("table", "alias") and " " not in entry.name


def _several(names: NameOrNames) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _margins(under: NameOrNames | None) -> list[str]:
    return [under] if isinstance(under, str) else list(under or ())


def _basis(
    settings: Settings,
    changes: Mapping[str, Any] | None,
    under: NameOrNames,
    checks: list[str],
    found: list[Diagnostic],
) -> Basis:
    return Basis(replace(settings, executor=None, progress=None), list(changes or ()), _margins(under), checks, found)


@contextmanager
def _on(cluster: Any, settings: Settings) -> Iterator[Settings]:
    if cluster is None:
        yield settings
    else:
        from thiele.runtime.execution.cluster import connected

        with connected(cluster) as executor:
            yield replace(settings, executor=executor)


class Model:
    """Compiled code is kept, so a second run with other assumptions or another seed is not compiled again."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._values = dict.fromkeys(name for name, entry in project.names.entries.items() if _is_value(entry))
        self._inputs_of = cache(inputs_of)
        self._results = project.names.results
        self._checks = list(project.names.declared(st.Check))

    @property
    def results(self) -> list[str]:
        """The names that the spec marks as results."""
        return list(self._results)

    @property
    def assumptions(self) -> dict[str, Floats]:
        """A fresh copy of each assumption, and of the cells of each table, as arrays."""
        return {name: value.copy() for name, value in self._project.defaults.values.items()}

    def run(
        self,
        results: NameOrNames | None = None,
        *,
        set: Mapping[str, Any] | None = None,
        under: NameOrNames = (),
        scenarios: int | None = None,
        seed: int | None = None,
        checks: bool = True,
        cluster: Any = None,
        progress: Progress | None = None,
    ) -> Run:
        """Work out the spec's results and all its checks; or any named values, and the checks on the data."""
        settings = self._settings(set, scenarios, seed, progress)
        names = self.results if results is None else _several(results)
        due = self._checks if results is None else self._project.data_checks
        outputs, notices = self._outputs(names, under, due * checks)
        with _on(cluster, settings) as settings:
            asked = {name: outputs[name] for name in names}
            rate_checks = self._project.rate_checks(list(asked.values()), settings) if checks else []
            outcome = self._project.run(list(outputs.values()), settings, rate_checks=rate_checks)
            cautions = self._cautions(list(asked.values()), settings, set, under, checks)
        idle = idle_treaties(self._project.names, list(outputs.values())) if results is None else []
        _warn(found := [*notices, *outcome.warnings, *cautions, *idle])
        return Run(
            self._project, asked, outcome.values[: len(names)], _basis(settings, set, under, due * checks, found)
        )

    def sensitivities(
        self,
        of: str,
        wrt: NameOrNames | None = None,
        *,
        set: Mapping[str, Any] | None = None,
        under: NameOrNames = (),
        scenarios: int | None = None,
        seed: int | None = None,
        checks: bool = True,
        cluster: Any = None,
        progress: Progress | None = None,
    ) -> Sensitivities:
        """The derivative of a single number by every assumption and table, or by those and the columns in `wrt`."""
        settings = self._settings(set, scenarios, seed, progress)
        output, notices = self._single(of, under)
        names = list(settings.values) if wrt is None else _several(wrt)
        columns = self._project.names.declared(st.Column)
        movable = [
            *settings.values,
            *(name for name, column in columns.items() if column.type in ("number", "int")),
        ]
        for name in names:
            self._require(name, movable, "an assumption, a table or a numeric column")
        if checks and self._project.data_checks:
            self._project.run(list(self._project.graph(self._project.data_checks)[0].outputs.values()), settings)
        with _on(cluster, settings) as dispatched:
            rate_checks = self._project.rate_checks([output], settings) if checks else []
            found = differentiate(self._project, output, dispatched, names, rate_checks)
            notices = [*notices, *self._cautions([output], dispatched, set, under, checks)]
        flags = [
            Diagnostic(f"the derivative by '{name}' is flagged", None, (why,), "warning")
            for name, why in found.flags.items()
        ]
        _warn(warned := [*notices, *found.warnings, *flags])
        return Sensitivities(
            self._project, _basis(settings, set, under, self._project.data_checks * checks, warned), of, found
        )

    def function(
        self, result: str, *, under: NameOrNames = (), scenarios: int | None = None, seed: int | None = None
    ) -> Callable[[Mapping[str, Any]], Any]:
        """A pure JAX function from a dict like `assumptions` to a result. A fault gives NaN; `run` explains it."""
        import jax

        def require_x64() -> None:
            if not jax.enable_x64.value:
                raise wrong_call(
                    "function() needs 64-bit numbers in JAX",
                    'first call jax.config.update("jax_enable_x64", True)',
                )

        require_x64()
        settings = self._settings(None, scenarios, seed, None)
        output, notices = self._number(result, under)
        jumps = {name: jump for name, jump in jumps_moved(output).items() if name in settings.values}
        left_out = [
            f"'{name}' moves {jump}, and JAX's derivative by it leaves out any jump there"
            for name, jump in jumps.items()
        ]
        _warn([*notices, *(Diagnostic(message, severity="warning") for message in left_out)])
        compiled = self._project.function(output, settings)

        def function(assumptions: Mapping[str, Any]) -> Any:
            require_x64()
            try:
                given = {name: jax.numpy.asarray(value, np.float64) for name, value in assumptions.items()}
            except (AttributeError, TypeError, ValueError):
                raise wrong_call("the function takes a dict of numbers and arrays, like model.assumptions") from None
            for name, value in given.items():
                self._check_shape(name, value.shape)
            return compiled({**settings.values, **given})

        return function

    def _plan(self) -> list[str]:
        project = self._project
        formulas = [
            name
            for name, entry in project.names.entries.items()
            if _is_value(entry) and entry.role in ("formula", "solve", "random")
        ]
        lines = ["Axes:", *(f"  {name}: {by(node.axes)}" for name, node in project.graph(formulas)[0].outputs.items())]
        results = tuple(project.graph(self.results)[0].outputs.values())
        lines += ["", *describe(project.plan(Request(results, project.defaults.scenarios)))]
        for solve in dict.fromkeys(node for node in post_order(results, inputs) if isinstance(node.op, nd.Solve)):
            plan = project.plan(Request((as_output(solve.args[0], solve.axes),), project.defaults.scenarios))
            lines += ["", f"For each trial of {solve.owner}:", *describe(plan)]
        return lines

    def _files(self) -> list[Path]:
        return self._project.files

    def _require(self, name: str, known: Collection[str], what: str) -> None:
        if name not in known:
            raise wrong_call(
                f"'{name}' is not {what} of this spec",
                *self._project.names.suggest(str(name), Scope(), known),
            )

    def _outputs(
        self, names: list[str], under: NameOrNames | None, checks: Sequence[str] = ()
    ) -> tuple[dict[str, Node], list[Diagnostic]]:
        if not names and not checks:
            raise wrong_call("there is nothing to work out", "mark a formula with 'result', or ask for one by name")
        for name in names:
            if name in self._project.data.tables:
                raise wrong_call(f"'{name}' is a table of data, and is read with its keys in a formula")
            self._require(name, self._values, "a value")
        graph, notices = self._project.graph([*names, *checks], self._world(under))
        return graph.outputs, notices

    def _world(self, under: NameOrNames | None) -> World:
        declared = self._project.names
        world: World = ()
        # Several margins stack as in `x under a under b`.
        for margin in reversed(_margins(under)):
            if margin not in declared.margins:
                raise wrong_call(f"there is no margin '{margin}'", *did_you_mean(margin, declared.margins))
            world = stacked(world, margin)
        return world

    def _cautions(
        self,
        outputs: list[Node],
        settings: Settings,
        changes: Mapping[str, Any] | None,
        under: NameOrNames,
        checks: bool,
    ) -> list[Diagnostic]:
        unused = [
            name for name in dict(changes or {}) if not any(name in self._inputs_of(output) for output in outputs)
        ]
        found = [
            Diagnostic(f"'{name}' is set, but nothing that was asked for uses it", severity="warning")
            for name in unused
        ]
        quiet = replace(settings, progress=None)
        return found + (self._project.unfinished_covers(outputs, quiet, self._world(under)) if checks else [])

    def _number(self, name: str, under: NameOrNames) -> tuple[Node, list[Diagnostic]]:
        outputs, notices = self._outputs([name], under)
        if outputs[name].kind != "number":
            raise wrong_call(f"'{name}' is a {outputs[name].kind}, and has no derivative")
        return outputs[name], notices

    def _single(self, name: str, under: NameOrNames) -> tuple[Node, list[Diagnostic]]:
        output, notices = self._number(name, under)
        if output.axes.names:
            message = f"'{name}' varies by {listed(output.axes.names)}, but derivatives are of a single number"
            raise wrong_call(message, "reduce it in the spec with total, sum, pv or mean")
        return output, notices

    def _check_shape(self, name: str, shape: tuple[int, ...]) -> None:
        defaults = self._project.defaults.values
        self._require(name, list(defaults), "an assumption or a table")
        if shape != defaults[name].shape:
            wanted = f"an array of its {defaults[name].size:,} cells" if defaults[name].ndim else "one number"
            raise wrong_call(f"'{name}' must be set to {wanted}")

    def _settings(
        self,
        changes: Mapping[str, Any] | None,
        scenarios: int | None,
        seed: int | None,
        progress: Progress | None,
    ) -> Settings:
        defaults = self._project.defaults
        values = dict(defaults.values)
        for name, given in dict(changes or {}).items():
            try:
                values[name] = np.array(
                    read_number(given.strip()) if isinstance(given, str) else given, dtype=np.float64
                )
            except (TypeError, ValueError):
                values[name] = np.asarray(np.nan)
            self._check_shape(name, values[name].shape)
            if not np.isfinite(values[name]).all():
                raise wrong_call(f"'{name}' must be set to a finite number, not {given!r}", EXAMPLES)
        return Settings(
            values,
            defaults.scenarios
            if scenarios is None
            else _whole(scenarios, "the number of scenarios", 1, st.MOST_SCENARIOS),
            defaults.seed if seed is None else _whole(seed, "the seed", 0, st.LARGEST_SEED),
            progress,
        )


def _whole(value: Any, what: str, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise wrong_call(f"{what} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)
