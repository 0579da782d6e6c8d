"""Tells numbers from labels and dates, and checks that each is used as what it is."""

from collections.abc import Iterable

from thiele.compiler.graph.nodes import COMPARISONS, DELAYS, TRANSPARENT, Graph, Node, origin
from thiele.compiler.names.catalogue import Catalogue, KeyShape
from thiele.compiler.names.symbols import Names
from thiele.compiler.operations.dates import SIGNATURES, Kind
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, listed

_OWN_KINDS: dict[str, Kind] = {
    "label": "label",
    **dict.fromkeys(("day", "step_date"), "date"),
    **dict.fromkeys(("unknown", "error"), "unknown"),
    **{name: result for name, (_, result) in SIGNATURES.items()},
}
_COLUMN_KINDS: dict[str, Kind] = {"text": "label", "date": "date"}


def infer_kinds(graph: Graph, names: Names, catalogue: Catalogue, report: Report) -> None:
    columns = names.declared(st.Column)
    nodes = graph.in_step_order()
    for node in nodes:
        node.kind = (
            _COLUMN_KINDS.get(columns[node.attr].type, "number") if node.op == "column" else _kind_of(node, catalogue)
        )
    for node in nodes:
        if node.op == "lookup" and node.attr in catalogue.shapes:
            _check_keys(node, node.attr, zip(node.args, catalogue.shapes[node.attr].keys, strict=False), report)
        elif node.op == "pick":
            keys = (
                KeyShape(i.name, i.has_labels, "its keys are labels" * i.has_labels, None) for i in node.attr.indexes
            )
            _check_keys(node, node.attr.table, zip(node.args[1:], keys, strict=False), report)
        elif node.op in COMPARISONS or node.op == "in group":
            _check_comparison(node, columns, report)
        elif node.op == "empty":
            source = origin(node.args[0])
            if source.op != "unknown" and not (source.op == "column" and columns[source.attr].may_be_empty):
                report.error("'empty' tests a column that is declared 'or empty'", node.span)
        else:
            _check_operands(node, report)


def _kind_of(node: Node, catalogue: Catalogue) -> Kind:
    if node.op in TRANSPARENT or node.op in ("pick", "min", "max"):
        return node.args[0].kind
    if node.op in DELAYS:
        return node.args[1].kind
    if node.op == "if":
        return next((arg.kind for arg in node.args[1:] if arg.kind != "unknown"), "unknown")
    if node.op == "index":
        return "label" if node.attr.has_labels else "number"
    if node.op == "lookup":
        shape = catalogue.shapes.get(node.attr)
        return "unknown" if shape is None else "label" if shape.holds_labels else "number"
    return _OWN_KINDS.get(node.op, "number")


def _check_operands(node: Node, report: Report) -> None:
    wanted: list[tuple[Node, Kind]] = [(arg, "number") for arg in node.args]
    if node.op in DELAYS:
        _alike(node, node.args[:2], f"the two values of '{node.op}'", report)
        wanted = wanted[2:]
    elif node.op == "if":
        _alike(node, node.args[1:], "the two branches of 'if'", report)
        wanted = wanted[:1]
    elif node.op in SIGNATURES:
        wanted = list(zip(node.args, SIGNATURES[node.op][0], strict=True))
    elif node.op in ("min", "max") and node.kind == "date":
        wanted = [(arg, "date") for arg in node.args]
    elif node.op in ("check", "lookup") or (node.op in TRANSPARENT and node.op != "at"):
        wanted = wanted[: node.op == "check"]
    for arg, kind in wanted:
        if arg.kind not in (kind, "unknown"):
            advice = ['a date is written date("2026-12-31")'] * (kind == "date" and arg.kind == "label")
            report.error(f"expected a {kind}, but this is a {arg.kind}", arg.span, *advice)


def _alike(node: Node, pair: list[Node], what: str, report: Report) -> bool:
    one, other = (each.kind for each in pair)
    if one != other and "unknown" not in (one, other):
        report.error(f"{what} must be alike, but one is a {one} and the other a {other}", node.span)
    return one == other


def _check_comparison(node: Node, columns: dict[str, st.Column], report: Report) -> None:
    what = "a group and its key" if node.op == "in group" else f"the two sides of '{node.op}'"
    if not _alike(node, node.args, what, report) or node.attr == "seamless":
        return
    if node.args[0].kind == "label" and node.op not in ("==", "!=", "in group"):
        report.error(f"labels have no order, so '{node.op}' cannot compare them", node.span)
    for named, literal in (node.args, node.args[::-1]):
        source = origin(named)
        labels = columns[source.attr].labels if source.op == "column" else ()
        if labels and literal.op == "label" and literal.attr not in labels:
            known = listed([f'"{label}"' for label in labels])
            report.error(
                f'"{literal.attr}" is not a label of {named.span.text}', literal.span, f"its labels are {known}"
            )


def _check_keys(node: Node, table: str, pairs: Iterable[tuple[Node, KeyShape]], report: Report) -> None:
    for given, key in pairs:
        opening = f"key '{key.name}' of table '{table}'"
        if given.kind == "date" or (given.kind == "label" and not key.takes_labels):
            wanted = "a label" if key.why_not_numbers else "a number"
            report.error(f"{opening} is {wanted}, but is given a {given.kind}", node.span)
        elif given.kind == "number" and key.why_not_numbers:
            report.error(f"{opening} is a label, but is given a number", node.span, key.why_not_numbers)
