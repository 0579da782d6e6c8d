"""Tells numbers from labels and dates, and checks that each is used as what it is."""

from thiele.compiler.graph import COMPARISONS, DELAYS, TRANSPARENT, Graph, Kind, Node
from thiele.compiler.names import Names
from thiele.compiler.resolve import TableShapes
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, listed


def infer_kinds(graph: Graph, names: Names, shapes: TableShapes, report: Report) -> None:
    columns = names.declared(st.Column)
    declared: dict[Node, tuple[str, ...]] = {}
    nodes = graph.in_step_order()
    for node in nodes:
        if node.op == "column":
            column = columns[node.attr]
            node.kind = "label" if column.type == "text" else "date" if column.type == "date" else "number"
            declared[node] = column.labels
        elif node.op in TRANSPARENT:
            node.kind = node.args[0].kind
            declared[node] = declared.get(node.args[0], ())
        else:
            node.kind = _kind_of(node)
    for node in nodes:
        if node.op == "lookup":
            _check_keys(node, shapes, report)
        elif node.op in COMPARISONS:
            _check_comparison(node, declared, report)
        elif node.op in DELAYS:
            _alike(node, f"the two values of '{node.op}'", report)
        elif node.op == "if":
            _numbers(node.args[:1], report)
            _alike(node, "the two branches of 'if'", report)
        elif node.op not in TRANSPARENT or node.op == "at":
            _numbers(node.args, report)


def _kind_of(node: Node) -> Kind:
    if node.op == "if" or node.op in DELAYS:
        return node.args[-1].kind
    return "label" if node.op == "label" else "unknown" if node.op == "unknown" else "number"


def _numbers(args: list[Node], report: Report) -> None:
    for arg in args:
        if arg.kind in ("label", "date"):
            report.error(f"expected a number, but this is a {arg.kind}", arg.span)


def _alike(node: Node, what: str, report: Report) -> bool:
    one, other = node.args[-2:]
    if one.kind != other.kind and "unknown" not in (one.kind, other.kind):
        report.error(f"{what} must be alike, but one is a {one.kind} and the other a {other.kind}", node.span)
    return one.kind == other.kind


def _check_comparison(node: Node, declared: dict[Node, tuple[str, ...]], report: Report) -> None:
    if not _alike(node, f"the two sides of '{node.op}'", report):
        return
    if node.args[0].kind == "label" and node.op not in ("==", "!="):
        report.error(f"labels have no order, so '{node.op}' cannot compare them", node.span)
    for column, literal in (node.args, node.args[::-1]):
        labels = declared.get(column)
        if labels and literal.op == "label" and literal.attr not in labels:
            known = listed([f'"{label}"' for label in labels])
            report.error(
                f'"{literal.attr}" is not a label of {column.span.text}',
                literal.span,
                f"its labels are {known}",
            )


def _check_keys(node: Node, shapes: TableShapes, report: Report) -> None:
    for given, key in zip(node.args, shapes.get(node.attr, ()), strict=False):
        opening = f"key '{key.name}' of table '{node.attr}'"
        if given.kind == "date" or (given.kind == "label" and not key.takes_labels):
            wanted = "a label" if key.why_not_numbers else "a number"
            report.error(f"{opening} is {wanted}, but is given a {given.kind}", node.span)
        elif given.kind == "number" and key.why_not_numbers:
            report.error(f"{opening} is a label, but is given a number", node.span, key.why_not_numbers)
