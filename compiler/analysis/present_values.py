"""Finds the present values that a result adds up, and refuses a result that is anything else."""

from collections.abc import Sequence

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs, origin
from thiele.compiler.graph.worlds import FROM_ISSUE
from thiele.compiler.names.dated import EXPIRE_STEP
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import AxisRule
from thiele.compiler.traversal import post_order
from thiele.dsl.diagnostics import ThieleError, fault

_ALLOWED = "a movement is of pv(...), or of sums, totals, means and fixed multiples of those"


def is_from_issue(node: Node) -> bool:
    """Such a value is the same at any valuation date."""
    return any(applied.margin.endswith(FROM_ISSUE) for applied in node.world)


def current_inputs(node: Node) -> Sequence[Node]:
    return [used for used in inputs(node) if not is_from_issue(used)]


def present_values(result: Node) -> list[Node]:
    """Each `pv` of a result that is linear in them."""
    if is_fixed(result):
        raise fault(f"'{result.owner}' is not a present value at the valuation date", result.span, _ALLOWED)
    found = [node for node in post_order([result], linear_terms) if node.function is fn.PV]
    for node in post_order((used for each in found for used in current_inputs(each)), _short_of_expiry):
        if node in found or (node.axis_rule is AxisRule.OVER_STEPS and _counts_policies(node)):
            raise fault(
                f"a movement cannot follow flows that depend on this '{node.op}', which each valuation works out anew",
                node.span,
                "for a premium or a ratio that is fixed at issue, read it from the points, or write from_issue(...)",
            )
    for value in filter(is_undiscounted, found):
        _refuse_deflator(value)
    return found


def is_undiscounted(value: Node) -> bool:
    return origin(value.args[-1]).op == nd.Number(0)


def _refuse_deflator(value: Node) -> None:
    """A factor on the whole flow would be left in the cash flows, and its unwind taken for inflation."""
    for part in (part for part in map(origin, value.args[:-1]) if part.op in (prim.MUL, prim.DIV)):
        for flow, factor in (part.args, part.args[::-1]):
            behind = post_order([factor], inputs)
            grows = any(each.op in (prim.POW, prim.EXP, fn.PREV) or isinstance(each.op, nd.Lookup) for each in behind)
            is_by_time = factor.axes.step and not any(each.axes.points for each in behind)
            is_total = any(each.op is fn.TOTAL or is_formula(each, "cash_flow") for each in post_order([flow], inputs))
            if grows and is_by_time and is_total:
                raise fault(
                    "a movement takes its unwind from the rate of 'pv', but that is 0, and this factor discounts",
                    factor.span,
                    "leave the factor out, and give the yearly rate that it implies on each step",
                    "for a factor d at each step's end, that is: (prev(d, 1) / d) ^ (1 / dt) - 1",
                )


def is_formula(node: Node, name: str) -> bool:
    """Whether it is the formula of this name in some block."""
    return isinstance(node.op, nd.Formula) and node.op.name.endswith(f".{name}")


def _short_of_expiry(node: Node) -> Sequence[Node]:
    return () if is_formula(node, EXPIRE_STEP) else current_inputs(node)


def _counts_policies(node: Node) -> bool:
    return any(is_formula(each, "survivors") for each in post_order([node], _short_of_expiry))


def is_fixed(node: Node) -> bool:
    """Whether it rests on no projection from the valuation date."""
    return not any(each.axes.step for each in post_order([node], current_inputs) if not is_from_issue(each))


def linear_terms(node: Node) -> Sequence[Node]:
    """The operands in which a node is linear."""
    if node.function is fn.PV or node.op in (nd.Number(0), nd.Leaf.ZERO) or isinstance(node.op, nd.Error):
        return ()
    if is_fixed(node) and not (isinstance(node.op, nd.Transparent) or node.op is fn.IF):
        raise _refusal(node, "it holds this term, which is not one")
    if node.op in (prim.ADD, prim.SUB):
        return node.args
    if node.op is prim.MUL:
        terms = [arg for arg in node.args if not is_fixed(arg)][:1]
    elif node.op is fn.IF:
        terms = node.args[1:]
    elif _passes_on(node):
        terms = node.args[:1]
    else:
        raise _refusal(node, f"'{node.op}' here does not keep it one")
    factors = list(node.args)
    for term in terms:
        factors.remove(term)
    if not all(map(is_fixed, factors)):
        raise _refusal(node, "it is scaled or chosen here by a value that is itself projected")
    return terms


def _passes_on(node: Node) -> bool:
    is_linear = node.function in (prim.NEG, prim.DIV, fn.TOTAL, fn.SUM_FOR, fn.MEAN, fn.IN_SCENARIO)
    return is_linear or isinstance(node.op, nd.Transparent | nd.DerivedLookup)


def _refusal(node: Node, why: str) -> ThieleError:
    remedy = "give --of the present value beneath it, or leave out --movement"
    return fault(f"a movement needs a present value, but {why}", node.span, _ALLOWED, remedy)
