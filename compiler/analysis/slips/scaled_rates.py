"""Warns of a rate `per year` that has already been scaled to a step or a month."""

from typing import NamedTuple

from thiele.compiler.analysis.slips.survey import Constant, Survey, about, is_users
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.traversal import post_order
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report

_FOLLOWED = (prim.ADD, prim.SUB, prim.MUL, prim.DIV, prim.NEG, prim.MIN, prim.MAX, prim.EXP, fn.CLAMP)


class _Scaling(NamedTuple):
    factor: float = 1
    """The product of the changes of period in a value."""
    site: Node | None = None
    """The last of them."""
    counts_steps: bool = False
    """It is a multiple of a number of steps or months, which `dt` rightly turns into years."""


def warn_of_scaled_rates(survey: Survey, report: Report) -> None:
    rates = [(node, name) for node, name, incidence in survey.rates() if incidence.per == "year"]
    if survey.per_year == 1 or not rates:
        return
    found: dict[Node, _Scaling] = {}
    for node in post_order((node for node, _ in rates), _operands):
        found[node] = _scaling(node, [found.get(arg, _Scaling()) for arg in _operands(node)], survey)
    for node, name in rates:
        factor, site, counts_steps = found[node]
        if site and not counts_steps and _is_shorter(factor, survey) and is_users(site.span):
            how = "multiplied by dt" if _has_dt(site, survey) else f"divided by {round(1 / factor)}"
            report.warn(
                f"the rate of '{name}' is {how}, but is then taken as a rate per year",
                site.span,
                f"'per year' already spreads a yearly rate over the steps, so {round(1 / factor)} times too few leave",
                "give the yearly rate as it is",
                name="rate-scaled",
            )


def _is_shorter(factor: float, survey: Survey) -> bool:
    return about(factor, 1 / 12) or about(factor, 1 / survey.per_year)


def _has_dt(site: Node, survey: Survey) -> bool:
    return any(survey.constants[arg].has_dt for arg in site.args if arg in survey.constants)


def _operands(node: Node) -> list[Node]:
    if node.op is fn.IF:
        return node.args[1:]
    if node.op is prim.POW or isinstance(node.op, nd.DerivedLookup):
        return node.args[:1]
    return node.args if node.op in _FOLLOWED or isinstance(node.op, nd.Transparent) else []


def _change_of_period(constant: Constant | None) -> float | None:
    """A quarter or a third is as likely to be a share."""
    is_one = constant and (constant.has_dt or about(constant.value, 12) or about(constant.value, 1 / 12))
    return constant.value if constant and is_one else None


def _scaling(node: Node, args: list[_Scaling], survey: Survey) -> _Scaling:
    op, constants = node.op, survey.constants
    if not args:
        return _Scaling(counts_steps=_counts_steps(node, survey))
    if op in (prim.MUL, prim.DIV):
        return _of_product(node, args, survey)
    if op is prim.POW:
        # As in 1 - (1 - q) ^ dt. A growth such as 1.03 ^ dt is another matter.
        power = _change_of_period(constants.get(node.args[1]))
        return _Scaling(args[0].factor * power, node) if power and origin(node.args[0]).op is prim.SUB else _Scaling()
    counts_steps = any(arg.counts_steps for arg in args)
    if op in (prim.ADD, prim.SUB) and any(constants.get(arg) == Constant(1) for arg in node.args):
        # 1 + x / 12 is a loading or a weight, but 1 - exp(-force * dt) is the rate for a step.
        is_chance = op is prim.SUB and origin(node.args[1]).op in (prim.POW, prim.EXP)
        return args[1] if is_chance else _Scaling(counts_steps=counts_steps)
    scaled = [arg for arg in args if arg.site and not arg.counts_steps and not about(arg.factor, 1)]
    return scaled[0] if scaled else _Scaling(counts_steps=counts_steps)


def _of_product(node: Node, args: list[_Scaling], survey: Survey) -> _Scaling:
    first, second = (survey.constants.get(arg) for arg in node.args)
    divides = node.op is prim.DIV
    if divides and first == Constant(1):
        # A rate of 1 / 12 is a mean stay of twelve years.
        return _Scaling()
    factors = [_change_of_period(each) for each in (first, second)]
    if divides and second and second.value == survey.per_year:
        factors[1] = second.value
    left, right = (_Scaling(factor, node) if factor else arg for factor, arg in zip(factors, args, strict=True))
    # The two sides of a quotient may be of any size, as in deaths / (exposure / 12).
    if divides and not second and (right.site or not right.factor):
        return _Scaling()
    factor = left.factor / right.factor if divides else left.factor * right.factor
    site = node if any(factors) else left.site or right.site
    return _Scaling(factor, site, left.counts_steps or right.counts_steps)


def _counts_steps(node: Node, survey: Survey) -> bool:
    if isinstance(node.op, nd.Column | nd.Assumption):
        statement = survey.names.entries[node.op.name].statement
        is_whole = (isinstance(statement, st.Column) and statement.type == "int") or (
            isinstance(statement, st.Assume) and statement.value > 1 and statement.value.is_integer()
        )
        return is_whole or survey.units.get(node.op.name) == "months"
    if isinstance(node.op, nd.Lookup):
        return survey.units.get(node.op.table) == "months"
    # Any other function, such as `mod` or `months_between`, may give one.
    return node.op is nd.Leaf.T or isinstance(node.op, nd.Key) or _is_opaque(node)


def _is_opaque(node: Node) -> bool:
    is_draw_or_test = node.function in (*fn.DISTRIBUTIONS.values(), *fn.COMPARISONS)
    return node.function is not None and not is_draw_or_test
