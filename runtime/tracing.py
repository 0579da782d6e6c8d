"""Follows one value down through the named values that went into it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from thiele.compiler.context import margins_of
from thiele.compiler.graph import OVER_SCENARIOS, OVER_STEPS, TRANSPARENT, Node, reduced
from thiele.dsl import statements as st
from thiele.runtime.diagnose import Guided
from thiele.runtime.plain.dates import as_date
from thiele.runtime.plain.dual import Undefined
from thiele.runtime.plain.evaluator import Evaluator
from thiele.runtime.plain.lookups import find_cell, shown
from thiele.runtime.plain.places import Asked, At, Fault, bare
from thiele.runtime.project import Project
from thiele.runtime.settings import Settings

MOST_ALIKE = 4


@dataclass
class Line:
    depth: int
    name: str
    value: Any = None
    place: str = ""
    formula: str = ""
    source: str = ""


class Tracer:
    def __init__(self, project: Project, root: Node, settings: Settings, focus: At) -> None:
        """A total, a statistic or a sum over steps shows the member in `focus`, or else its first few."""
        self._project, self._focus = project, focus
        settings = project.solved([root], settings, with_slopes=False)
        self._evaluator = Guided(project.clock, project.data, settings, project.compute, [root])

    def value(self, node: Node, at: At) -> Any:
        """A number, a label or a date; or the fault, where there is none."""
        try:
            value = self._evaluator.value(node, at)
        except Fault as fault:
            return fault.cause
        return value if isinstance(value, str) else as_date(value) if node.kind == "date" else value.value + 0.0

    def steps(self, node: Node, at: At) -> range:
        """Those on which a value exists."""
        last = self._project.clock.steps
        ends = [self.value(end, at) for end in (node.home.first, node.home.stop)] if node.home else [0, last]
        first, stop = ends if all(isinstance(end, float) for end in ends) else (0, last)
        return range(int(first), int(min(stop, last)))

    def tree(self, node: Node, at: At, most_depth: int) -> Iterator[Line]:
        waiting: list[tuple[int, Asked | str]] = [(0, (node, at.of(node)))]
        opened: set[Asked] = set()
        while waiting:
            depth, item = waiting.pop()
            if isinstance(item, str):
                yield Line(depth, item)
                continue
            line = self._line(depth, *item)
            if item in opened:
                line.formula, line.source = "", "as above"
            elif depth < most_depth:
                parts = self._parts(*item)
                opened |= {item} if parts else set()
                waiting += [(depth + 1, part) for part in reversed(parts)]
            yield line

    def _parts(self, node: Node, at: At) -> list[Asked | str]:
        found: list[Asked] = []
        waiting, seen, notes = [(_body(node), at.of(_body(node)))], set(), list[str]()
        while waiting:
            asked = waiting.pop()
            if asked[0].op == "formula":
                found.append(asked)
            elif asked not in seen:
                seen.add(asked)
                waiting += [(each, place.of(each)) for each, place in reversed(self._read_by(*asked, notes))]
        counts: Counter[Node] = Counter()
        parts: list[Asked | str] = []
        for asked in dict.fromkeys(found):
            counts[asked[0]] += 1
            parts += [asked] * (counts[asked[0]] <= MOST_ALIKE)
        notes += [f"{n - MOST_ALIKE:,} more of {each.attr.label}" for each, n in counts.items() if n > MOST_ALIKE]
        return parts + [f"... and {note}" for note in dict.fromkeys(notes)]

    def _read_by(self, node: Node, at: At, notes: list[str]) -> list[Asked]:
        """What the evaluator asks for, so a branch that is not taken is not shown."""
        if node.op == "solve":
            return []
        if node.op == "total" or (node.op in OVER_SCENARIOS - {"in_scenario", "scenario_count"}):
            (dim,), members = reduced(node), Evaluator.members(self._evaluator, node, at)
            chosen = getattr(self._focus, dim) if isinstance(dim, str) else None
            places = [
                at.moved([dim], [each])
                for each in ([chosen] if chosen is not None and chosen in members else members[:MOST_ALIKE])
            ]
            if left := len(members) - len(places):
                notes.append(f"{left:,} more {'point' if node.op == 'total' else 'scenario'}{'s' * (left > 1)}")
            within = [place for place in places if at.step is None or at.step in self.steps(node.args[0], place)]
            return [(node.args[0], place) for place in within]
        rule, answer, asked = self._evaluator.rule(node, at), None, []
        try:
            while True:
                asked.append(rule.send(answer))
                answer = self._evaluator.value(*asked[-1])
        except (StopIteration, Fault, Undefined, OverflowError):
            pass
        if node.cover:
            asked = [each for each in asked if each[0] not in (node.cover.first, node.cover.stop)]
        if node.op in OVER_STEPS and any(place.step == self._focus.step is not None for _, place in asked):
            notes.append("the other steps")
            return [each for each in asked if each[1].step == self._focus.step]
        return asked

    def _line(self, depth: int, node: Node, at: At) -> Line:
        project, layer = self._project, node.attr
        line = Line(depth, layer.label, self.value(node, at), self._place(node, at))
        entry, body = project.names.entries[layer.name], _body(node)
        statement, line.source = entry.statement, f"{node.span.source.name}:{node.span.line}"
        change = project.names.margins.get(layer.margin, {}).get(layer.name)
        if change:
            line.formula = f"{change.change.operator} {change.change.expr.span.text}"
        elif layer.margin:
            line.source = f"as '{layer.margin}' has it"
        elif body.op == "lookup":
            self._name_cell(line, body, at)
        elif entry.role == "column" and (sheet := project.data.points[node.axes.points or ""].sheet):
            line.source = sheet.place(at.on("point"))
        elif entry.role == "derived":
            line.formula, line.source = f"= {_written(body)}", f"implied by {line.source}"
        elif isinstance(statement, st.Formula):
            line.formula = f"= {statement.expr.span.text}"
        elif entry.role in ("random", "solve"):
            line.formula = statement.span.whole_line.strip()
        line.formula = " ".join(line.formula.split())
        return line

    def _name_cell(self, line: Line, lookup: Node, at: At) -> None:
        table = self._project.data.tables[lookup.attr]
        try:
            keys = [bare(self._evaluator.value(key, at)) for key in lookup.args]
            line.name += f"[{', '.join(map(shown, keys))}]"
            cell = find_cell(table, keys)
        except (Fault, Undefined):
            return
        if table.cell_names:
            which = getattr(table.statement, "identity", table.name)
            line.source = f"SOA table {which}, cell {', '.join(table.cell_names[cell])}"
        else:
            place = table.place(int(np.flatnonzero(table.cells == cell)[0]))
            line.source = place if table.sheet else f"{table.statement.span.source.name}, {place}"

    def _place(self, node: Node, at: At) -> str:
        places = [f"{index.name} {shown(index.values[place])}" for index, place in at.keys]
        if node.axes.points:
            places.append(f"point {self._project.data.points[node.axes.points].names()[at.on('point')]}")
        places += [f"step {at.step}"] * node.axes.step + [f"scenario {at.on('scenario') + 1}"] * node.axes.scenario
        return ", ".join(places + [f"under {margin}" for margin in reversed(margins_of(node.world))])


def _body(formula: Node) -> Node:
    """What defines a formula, past any name of the compiler's own that only passes its value on."""
    body = formula.args[0]
    while body.op == "name" and body.args[0].op == "formula" and " " in body.args[0].attr.name:
        body = body.args[0].args[0]
    return body


def _written(node: Node, nested: bool = False, levels: int = 30) -> str:
    """The text of a formula that a statement implies."""
    while node.op in TRANSPARENT - {"formula"}:
        node = node.args[0]
    if node.op == "formula":
        name = str(node.attr.label).removeprefix(f"{node.attr.product}.")
        return f"'{name}'" if " " in node.attr.name else name
    if node.op == "zero":
        return "0"
    if not node.args or not levels:
        return shown(node.attr) if node.op in ("number", "label") else "..." if node.args else node.op
    parts = [_written(arg, not node.op[0].isalpha(), levels - 1) for arg in node.args]
    if node.op == "if":
        text = "if {} then {} else {}".format(*parts)
    elif node.op == "neg":
        text = f"-{_written(node.args[0], True, levels - 1)}"
    elif node.op[0].isalpha():
        return f"{node.op}({', '.join(parts)})"
    else:
        text = f" {node.op} ".join(parts)
    return f"({text})" if nested else text
