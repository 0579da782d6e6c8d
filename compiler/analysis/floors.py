"""Refuses a movement of a floored or capped value, with the lines of a spec that would give the value beneath."""

import re
from collections.abc import Sequence
from dataclasses import replace

from thiele.compiler.analysis.present_values import is_fixed, linear_terms, present_values
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.names.symbols import Names
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order, reversed_edges
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import ThieleError
from thiele.dsl.source import Span

_ALONE = re.compile(r"[\w.]+(\([^()]*\))?")

Edit = tuple[int, int, str]
"""A place in a file, how many characters to take out there, and what to put in."""


def require_present_value(result: Node, names: Names) -> None:
    try:
        present_values(result)
    except ThieleError as error:
        if remedy := _remedy(result, names):
            raise ThieleError(replace(error.args[0], notes=remedy)) from None
        raise


def _bounded(node: Node) -> Node | None:
    """The value that a node holds within fixed limits, if that is what it does."""
    if node.op not in (prim.MAX, prim.MIN, fn.CLAMP):
        return None
    moving = [arg for arg in node.args if not is_fixed(arg)]
    return moving[0] if len(moving) == 1 else None


def _terms(node: Node) -> Sequence[Node]:
    return [value] if (value := _bounded(node)) else linear_terms(node)


def _remedy(result: Node, names: Names) -> tuple[str, ...]:
    """Nothing, if there is another obstacle too, or a limit that the user's own formulas do not spell out."""
    try:
        nodes = post_order([result], _terms)
    except ThieleError:
        return ()
    limits = {node: value for node in nodes if (value := _bounded(node))}
    above = set(post_order(limits, reversed_edges(nodes, _terms).__getitem__))
    formulas = {node.op.name: None for node in nodes if node in above and isinstance(node.op, nd.Formula)}
    uses = [node for node in above if isinstance(node.op, nd.Name)]
    suffix = "_unfloored" if all(node.op is prim.MAX for node in limits) else "_unlimited"
    # One cell of a result is a formula that no file holds.
    asked, bracket, keys = result.owner.partition("[")
    lines, unmended = [], set(limits)
    for entry in (names.entries[name] for name in formulas if "[" not in name):
        formula = entry.statement
        if not isinstance(formula, st.Formula) or entry.role != "formula" or formula.span.source.is_library:
            return ()
        whole = formula.span.to(formula.expr.span)
        edits = [(formula.span.start + len(formula.name), 0, suffix)]
        edits += {(_end_of_name(use.span), 0, suffix) for use in uses if _holds(formula.expr.span, use.span)}
        for limit in (limit for limit in limits if _holds(formula.expr.span, limit.span)):
            if not _holds(limit.span, limits[limit].span):
                return ()
            edits += _without(limit.span, limits[limit].span)
            unmended.discard(limit)
        place = f"in {entry.scope.product}, add" if entry.scope.product else "add"
        lines.append(f"{place}: {'result ' * (entry.name == asked)}{_edited(whole, edits)}")
    if unmended or not limits:
        return ()
    cell = f"'{asked}{suffix}{bracket}{keys}'" if bracket else f"{asked}{suffix}"
    return (
        "take the movement of the value beneath the limit, in both specs",
        *lines,
        f"then give --of {cell}; what the limit adds at each date is the difference between the two results",
    )


def _holds(outer: Span, inner: Span) -> bool:
    return outer.source is inner.source and outer.start <= inner.start and inner.end <= outer.end


def _end_of_name(use: Span) -> int:
    return use.start + len(use.text.partition("[")[0].rstrip())


def _without(call: Span, kept: Span) -> list[Edit]:
    """Brackets stay around anything but a lone name or a plain call."""
    opening, closing = ("", "") if _ALONE.fullmatch(kept.text) else ("(", ")")
    return [(call.start, kept.start - call.start, opening), (kept.end, call.end - kept.end, closing)]


def _edited(whole: Span, edits: list[Edit]) -> str:
    text = whole.text
    for place, length, new in sorted(set(edits), reverse=True):
        text = text[: place - whole.start] + new + text[place - whole.start + length :]
    return " ".join(text.split())
