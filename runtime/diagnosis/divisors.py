"""Says which divisor was 0, and where that came from."""

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.dsl import statements as st
from thiele.runtime.diagnosis.wording import one_line
from thiele.runtime.interpreter.evaluator import Evaluator
from thiele.runtime.interpreter.places import At, Fault, bare

_DIVISIONS = (prim.DIV, fn.FLOOR_DIVIDE, fn.MOD)
_LONGEST = 60


def divisor_notes(fault: Fault, evaluator: Evaluator) -> list[str]:
    node, at = fault.trail[-1]
    if node.op not in _DIVISIONS or "zero" not in fault.cause.args[0] or node.args[1].span == node.span:
        return []
    divisor, text = node.args[1], one_line(node.args[1].span.text)
    if isinstance(divisor.op, nd.Number):
        return []
    notes = [f"the divisor, {text if len(text) <= _LONGEST else text[:_LONGEST] + '...'}, is 0"]
    # Inside an equation, values rest on a trial that is gone.
    is_in_equation = any(isinstance(each.op, nd.Solve) for each, _ in fault.trail)
    if not is_in_equation and (source := _source(divisor, at, evaluator)):
        notes.append(f"the 0 comes from {source}")
    return notes


def _source(node: Node, at: At, evaluator: Evaluator) -> str | None:
    """Follows a 0 down through names, factors and choices."""
    formula = None
    while inner := _zero_within(node, at, evaluator):
        if isinstance(node.op, nd.Formula) and not node.span.source.is_library:
            formula = f"'{node.op.name}', at {node.span.source.name}, line {node.span.line}"
        node = inner
    data = evaluator.data
    match node.op:
        case nd.Column(name):
            points, column = data.points[name.rpartition(".")[0]], data.declaration(name)
            return f"column '{column.header}'" + _why_stand_in(column, points.cell(column.header, at.on("point")))
        case nd.Assumption(name):
            return f"the assumption '{name}'"
        case nd.Lookup(table):
            cell = evaluator.find_cell(table, tuple(bare(evaluator.value(key, at)) for key in node.args))
            return f"table '{table}': {data.tables[table].cell_source(cell)}"
    return formula


def _zero_within(node: Node, at: At, evaluator: Evaluator) -> Node | None:
    if node.op is fn.IF:
        return node.args[1 if bare(evaluator.value(node.args[0], at)) else 2]
    if isinstance(node.op, nd.Transparent) or node.op in (prim.MUL, prim.DIV, prim.NEG, prim.MIN, prim.MAX):
        return next((arg for arg in node.args if bare(evaluator.value(arg, at)) == 0), None)
    return None


def _why_stand_in(column: st.Column, cell: str | None) -> str:
    if cell is not None:
        return f", which holds {cell!r} in that row"
    return (
        ", which is empty in that row, and has 'or 0'" if column.if_empty is not None else ", which takes its default"
    )
