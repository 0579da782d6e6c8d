"""Warns of policies that never leave: the timeline ends before they do, or a margin spares them a certain end.

The library's own warnings of a rate of discount are found in the same way, by outputs beside the results.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node, World
from thiele.compiler.graph.structure import as_output, covers_used, formulas_among, inputs, unless_solving
from thiele.compiler.graph.worlds import margins_of
from thiele.compiler.names.optional import cautions
from thiele.compiler.names.products import SPARED, UNFINISHED
from thiele.compiler.operations import functions as fn
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, counted, listed
from thiele.runtime.diagnosis.ranges import Ranges, ranged_from
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Compute, Floats, Settings

NEGLIGIBLE_SHARE = 1e-6
_FEW_SCENARIOS = 8
"""Enough to show a rate that ends the policies only at its central value."""


class _Watched(NamedTuple):
    stops: dict[Node, str]
    """The end of each cover whose policies are counted and can leave, with its product."""
    cells: dict[Node, list[str]]
    """The reads of a table behind a rate that a margin changes, each with the decrements and lives that it serves."""


class Endings:
    def __init__(self, project: Project, compute: Compute, ranges: Ranges) -> None:
        self._project, self._compute, self._ranges = project, compute, ranges
        self._watched, self._with_unknowns = cache(self._find_watched), cache(_with_unknowns)
        self._cautions, self._in_rates = cautions(project.names), cache(_in_rates)

    def of_library(self, outputs: Sequence[Node], settings: Settings, world: World) -> list[Diagnostic]:
        """On every scenario, since a reserve rests on the worst few."""
        read = self._in_rates(tuple(outputs)) if self._cautions else set()
        beside = {name: (each.year,) for name, each in self._cautions.items() if any(name == its for its, _ in read)}
        wanted = self._project.graphs.beside([output.owner for output in outputs], world, beside) if beside else {}
        years = {node: name for (name, _), (node,) in wanted.items() if (name, (*_under(node.world),)) in read}
        counts, found = self._with_unknowns(tuple(years)), dict[str, Diagnostic]()
        figures = dict(zip(counts, self._compute(counts, settings), strict=True)) if years else {}
        for node in sorted(years, key=lambda node: len(node.world)):
            first = min(figures[node][figures[node] > 0], default=0)
            if warning := self._cautions[years[node]].warning(first, _under(node.world)):
                found.setdefault(years[node], warning)
        return list(found.values())

    def warnings(self, outputs: Sequence[Node], settings: Settings, world: World) -> list[Diagnostic]:
        """The ranges of the inputs clear most runs, which then need no projection for this."""
        stops, cells = self._watched(tuple(outputs))
        latest, rates = (self._ranges.of(tuple(nodes), settings) for nodes in (stops, cells))
        steps = self._project.clock.steps
        products = {product for product, (_, high) in zip(stops.values(), latest, strict=True) if not high <= steps}
        closing = {name for names, (_, high) in zip(cells.values(), rates, strict=True) if high == 1 for name in names}
        beside = {
            f"{product}.in_force": tuple(f"{product}.{each}" for each in UNFINISHED) for product in sorted(products)
        }
        beside |= {
            f"{name}.q": (f"{name} {SPARED}", f"{name.rpartition('.')[0]}.{UNFINISHED[-1]}") for name in sorted(closing)
        }
        if not beside:
            return []
        wanted = self._project.graphs.beside([output.owner for output in outputs], world, beside)
        figures = self._figures(tuple(node for nodes in wanted.values() for node in nodes), settings)
        found: dict[str, Diagnostic | None] = {}
        for (name, its_world), nodes in sorted(wanted.items(), key=lambda pair: len(pair[0][1])):
            warn = self._left_in_force if name.endswith(".in_force") else self._spared
            worst = [_largest(figures[node]) for node in nodes]
            found[name] = found.get(name) or warn(name.rpartition(".")[0], its_world, *worst)
        return [warning for warning in found.values() if warning]

    def _figures(self, counts: tuple[Node, ...], settings: Settings) -> dict[Node, Floats]:
        outputs = self._with_unknowns(counts)
        values = self._compute(outputs, replace(settings, scenarios=min(settings.scenarios, _FEW_SCENARIOS)))
        # A spec may read one scenario by its number.
        if settings.scenarios > _FEW_SCENARIOS and not all(np.isfinite(value).any() for value in values):
            values = self._compute(outputs, settings)
        return dict(zip(outputs, values, strict=True))

    def _find_watched(self, outputs: tuple[Node, ...]) -> _Watched:
        nodes, products = post_order(outputs, inputs), self._project.names.products
        counted_in = {formula.name.removesuffix(".in_force") for formula in formulas_among(nodes)}
        ending = {name for name, product in products.items() if [*product.all(st.Expire), *product.all(st.Decrement)]}
        watched = _Watched(
            {c.stop: c.product for c in covers_used(list(outputs)) if c.product in counted_in & ending}, {}
        )
        for node in nodes:
            name = node.owner.removesuffix(".q")
            if node.op is fn.PROBABILITY and node.world and f"{name} {SPARED}" in self._project.names.entries:
                behind = post_order(node.args[:1], ranged_from)
                if any(formula.margin for formula in formulas_among(behind)):
                    for cell in (each for each in behind if isinstance(each.op, nd.Lookup)):
                        watched.cells.setdefault(cell, []).append(name)
        return watched

    def _left_in_force(
        self, product: str, world: World, points: float, left: float, entered: float
    ) -> Diagnostic | None:
        if not abs(left) > NEGLIGIBLE_SHARE * abs(entered):
            return None
        remain = f"{left:,.6g} of {entered:,.6g} remain, in {counted(int(points), 'point')}"
        return Diagnostic(
            f"the timeline ends while policies of '{product}' are still in force",
            self._project.names.products[product].span,
            (
                *(f"that is so {under}" for under in _under(world)),
                f"{remain}; later cash flows are left out",
                "lengthen the timeline, or end the cover with 'expire'",
            ),
            "warning",
        )

    def _spared(self, name: str, world: World, leaving: float, entered: float) -> Diagnostic | None:
        if not abs(leaving) > NEGLIGIBLE_SHARE * abs(entered):
            return None
        return Diagnostic(
            f"{' '.join(_under(world))}, the closing rate of '{name}' is less than 1, so some outlive the table",
            self._project.names.entries[f"{name}.rate"].statement.span,
            ("mark the table 'closed', and let the margin change that table: its rates of 1 then stay as they are",),
            "warning",
        )


def _in_rates(outputs: tuple[Node, ...]) -> set[tuple[str, tuple[str, ...]]]:
    """The formulas behind each rate of discount, with their margins."""
    nodes = post_order(outputs, inputs)
    rates = (
        rate for node in nodes if isinstance(node.op, nd.Discounting) for rate in node.args[len(node.op.offsets) :]
    )
    return {(n.op.name, (*_under(n.world),)) for n in post_order(rates, inputs) if isinstance(n.op, nd.Formula)}


def _under(world: World) -> list[str]:
    margins = margins_of(world)[::-1]
    return [f"under {listed([repr(margin) for margin in margins])}"] if margins else []


def _with_unknowns(counts: tuple[Node, ...]) -> tuple[Node, ...]:
    """A count inside an equation is taken at its root, so that is found first, from the outermost inward."""
    on_trial = [node.op.solve for node in post_order(counts, unless_solving) if isinstance(node.op, nd.Trial)]
    outermost_first = (node for node in reversed(post_order(on_trial, inputs)) if isinstance(node.op, nd.Solve))
    return (*(as_output(solve) for solve in outermost_first if solve in on_trial), *counts)


def _largest(figure: Floats) -> float:
    """Over any scenarios and keys, and whatever its sign."""
    sound = np.nan_to_num(figure, nan=0, posinf=0, neginf=0)
    return float(sound.flat[np.argmax(np.abs(sound))])
