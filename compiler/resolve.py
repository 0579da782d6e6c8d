"""Checks that each name, function, table and margin in a spec exists and is used in its own way."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from thiele.compiler.names import Names, Scope
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, counted, did_you_mean

FUNCTIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("min", "max"), ("a", "b", "...")),
    **dict.fromkeys(("abs", "exp", "log", "sqrt", "floor", "ceil"), ("x",)),
    **dict.fromkeys(("cumulative", "sum", "greatest", "least", "final", "total", "mean", "sd"), ("x",)),
    **dict.fromkeys(("before", "locked"), ("x",)),
    **dict.fromkeys(("pv", "prospective"), ("flow", "rate")),
    **dict.fromkeys(("percentile", "cte"), ("x", "p")),
    "clamp": ("x", "low", "high"),
    "prev": ("x", "initial"),
    "next": ("x", "terminal"),
    "irr": ("flow",),
}
_OTHER_NAMES = {
    "ln": "log",
    "average": "mean",
    "stdev": "sd",
    "npv": "pv",
    "cumsum": "cumulative",
    "int": "floor",
}


class KeyShape(NamedTuple):
    name: str
    takes_labels: bool
    why_not_numbers: str | None
    """Where the table holds a label, if a number cannot serve as this key."""


TableShapes = Mapping[str, tuple[KeyShape, ...]]
"""The keys of each table. A table that could not be read is left out."""


def check_names(names: Names, shapes: TableShapes, report: Report) -> set[int]:
    """Report the misused names, and return the identities of the expressions that hold them."""
    broken = set()
    for root, scope, target in _expressions(names):
        for expr in root.walk():
            if problem := _problem(expr, scope, target, names, shapes):
                broken.add(id(expr))
                if scope not in names.incomplete:
                    report.error(problem[0], _culprit(expr).span, *problem[1:])
    return broken


def _expressions(names: Names) -> Iterator[tuple[ex.Expr, Scope, str | None]]:
    for entry in names.entries.values():
        if isinstance(entry.statement, st.Formula):
            yield entry.statement.expr, entry.scope, None
        elif isinstance(entry.statement, st.Random):
            yield from ((expr, entry.scope, None) for expr in entry.statement.parameters)
    for margin in names.spec.all(st.Margin):
        for target, change in names.margins.get(margin.name, {}).items():
            yield change.expr, names.scope_of(margin), target


def _culprit(expr: ex.Expr) -> ex.Expr:
    return expr.margin if isinstance(expr, ex.Under) else expr


def _problem(expr: ex.Expr, scope: Scope, target: str | None, names: Names, shapes: TableShapes) -> tuple[str, ...]:
    """A message and its notes, or nothing."""
    if isinstance(expr, ex.Name) and expr.name not in st.BUILT_IN_NAMES:
        return _name_problem(expr.name, scope, target, names, shapes)
    if isinstance(expr, ex.Lookup):
        return _lookup_problem(expr, scope, names, shapes)
    if isinstance(expr, ex.Call):
        return _call_problem(expr, scope, names)
    if isinstance(expr, ex.Under) and expr.margin.name not in names.margins:
        return (f"there is no margin '{expr.margin.name}'", *did_you_mean(expr.margin.name, names.margins))
    return ()


def _name_problem(name: str, scope: Scope, target: str | None, names: Names, shapes: TableShapes) -> tuple[str, ...]:
    entry = names.find(name, scope)
    if entry is None:
        return (f"'{name}' is not defined", *names.suggest(name, scope))
    if entry.role != "table":
        return ()
    # In a line that changes a table, a bare table stands for its cell at the same keys.
    if target and names.entries[target].role == "table":
        counts = {len(shapes[table]) for table in (target, entry.name) if table in shapes}
        if len(counts) < 2:
            return ()
    return (f"'{name}' is a table, so it needs its keys", *_usage(name, shapes.get(entry.name)))


def _lookup_problem(lookup: ex.Lookup, scope: Scope, names: Names, shapes: TableShapes) -> tuple[str, ...]:
    name = lookup.table.name
    entry = names.find(name, scope, table=True)
    if entry is None:
        return (f"there is no table '{name}'", *names.suggest(name, scope, names.declared(st.Table)))
    if entry.role != "table":
        return (f"'{name}' is not a table, so it takes no keys",)
    keys = shapes.get(entry.name)
    if keys and len(keys) != len(lookup.args):
        return (
            f"table '{name}' has {counted(len(keys), 'key')}, but is given {len(lookup.args)}",
            *_usage(name, keys),
        )
    return ()


def _usage(name: str, keys: tuple[KeyShape, ...] | None) -> tuple[str, ...]:
    return (f"it is read as {name}[{', '.join(key.name for key in keys)}]",) if keys else ()


def _call_problem(call: ex.Call, scope: Scope, names: Names) -> tuple[str, ...]:
    name, given = call.function.name, len(call.args)
    if name not in FUNCTIONS:
        notes = did_you_mean(_OTHER_NAMES.get(name.lower(), name), FUNCTIONS)
        if (entry := names.find(name, scope, table=True)) and entry.role == "table":
            notes = (f"a table is read with square brackets: {name}[...]",)
        elif name in st.PARAMETERS:
            notes = (f"a distribution has a statement of its own: random name = {name}(...) per year",)
        return (f"there is no function '{name}'", *notes)
    wanted = FUNCTIONS[name]
    if given < 2 if "..." in wanted else given != len(wanted):
        count = "two or more arguments" if "..." in wanted else counted(len(wanted), "argument")
        return (f"'{name}' takes {count}, but is given {given}", f"it is written {name}({', '.join(wanted)})")
    if name == "before" and scope.margin is None:
        return ("'before' means 'without this margin', so it belongs in a margin",)
    return ()
