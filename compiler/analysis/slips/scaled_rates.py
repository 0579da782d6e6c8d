"""Warns of a rate `per year`, or a rate of discount, that has already been scaled to a step or a month."""

from collections.abc import Iterable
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
_MONTHS = tuple(map(Constant, range(2, 12)))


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
    found = _scalings((node for node, _ in rates), survey)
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


def warn_of_scaled_discounts(survey: Survey, report: Report) -> None:
    """Only where the change of period is the last thing done, as in `i / 12` or `(1 + i) ^ dt - 1`."""
    uses = (
        node for node in survey.graph.nodes() if isinstance(node.op, nd.Discounting) and node.function is not fn.IRR
    )
    rates = list(dict.fromkeys(origin(node.args[-1]) for node in uses)) if survey.per_year > 1 else []
    found = _scalings(rates, survey)
    for rate in rates:
        factor, site, counts_steps = found[rate]
        if site is rate and not counts_steps and _is_shorter(factor, survey) and is_users(site.span):
            report.warn(
                "this is the rate for a step or a month, but a rate of discount is annual",
                site.span,
                "give the yearly rate as it is",
                name="rate-period",
            )


def _scalings(roots: Iterable[Node], survey: Survey) -> dict[Node, _Scaling]:
    found: dict[Node, _Scaling] = {}
    for node in post_order(roots, _operands):
        found[node] = _scaling(node, [found.get(arg, _Scaling()) for arg in _operands(node)], survey)
    return found


def _is_shorter(factor: float, survey: Survey) -> bool:
    return about(factor, 1 / 12) or about(factor, 1 / survey.per_year)


def _has_dt(site: Node, survey: Survey) -> bool:
    return any(survey.constants[arg].has_dt for arg in site.args if arg in survey.constants)


def _operands(node: Node) -> list[Node]:
    if node.op is fn.IF:
        return node.args[1:]
    if node.op in (prim.POW, fn.ROUND) or isinstance(node.op, nd.DerivedLookup):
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
    # What is held to 12 runs from 0 to 1 once it is divided, whatever it counts.
    is_graded = op in (prim.MIN, fn.CLAMP) and any(constants.get(arg) == Constant(12) for arg in node.args)
    counts_steps = is_graded or any(arg.counts_steps for arg in args)
    if op is prim.EXP and counts_steps:
        return _Scaling()
    if op is prim.SUB and (power := _power_of_step(node, survey)):
        return _Scaling(power, node)
    if op in (prim.ADD, prim.SUB) and any(constants.get(arg) == Constant(1) for arg in node.args):
        # 1 + x / 12 is a loading or a weight, but 1 - exp(-force * dt) is the rate for a step.
        is_chance = op is prim.SUB and origin(node.args[1]).op in (prim.POW, prim.EXP)
        return args[1] if is_chance else _Scaling(counts_steps=counts_steps)
    scaled = [arg for arg in args if arg.site and not arg.counts_steps and not about(arg.factor, 1)]
    return scaled[0] if scaled else _Scaling(counts_steps=counts_steps)


def _power_of_step(difference: Node, survey: Survey) -> float | None:
    """The dt of `1 - 0.95 ^ dt`, or of `(1 + i) ^ dt - 1`."""
    constants, (first, second) = survey.constants, map(origin, difference.args)
    if constants.get(first) == Constant(1) and second.op is prim.POW and second.args[0] in constants:
        return _change_of_period(constants.get(second.args[1]))
    if constants.get(second) == Constant(1) and first.op is prim.POW:
        is_growth = origin(first.args[0]).op is prim.ADD or first.args[0] in constants
        return _change_of_period(constants.get(first.args[1])) if is_growth else None
    return None


def _of_product(node: Node, args: list[_Scaling], survey: Survey) -> _Scaling:
    constants = survey.constants
    first, second = map(constants.get, node.args)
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
    if divides and second == Constant(100) and not site:
        # A whole number that is divided by 100 is a percentage.
        return _Scaling()
    # The 11 of 2% * 11 / 12 is a number of months.
    last = origin(node.args[0]).args[-1] if origin(node.args[0]).op is prim.MUL else node.args[0]
    is_months = divides and second == Constant(12) and constants.get(last) in _MONTHS
    return _Scaling(factor, site, is_months or left.counts_steps or right.counts_steps)


def _counts_steps(node: Node, survey: Survey) -> bool:
    if isinstance(node.op, nd.Column | nd.Assumption):
        statement = survey.names.entries[node.op.name].statement
        is_whole = (isinstance(statement, st.Column) and statement.type == "int") or (
            isinstance(statement, st.Assume) and statement.value > 1 and statement.value.is_integer()
        )
        return survey.units[node.op.name] == "months" if node.op.name in survey.units else is_whole
    if isinstance(node.op, nd.Lookup):
        return survey.units.get(node.op.table) == "months"
    by = survey.constants.get(node.args[1]) if node.op is fn.FLOOR_DIVIDE else None
    if node.op in (fn.AGE_LAST, fn.AGE_NEAREST) or (by and by.value in (12, survey.per_year)):
        return False
    # Any other function, such as `mod` or `months_between`, may give one.
    return node.op is nd.Leaf.T or isinstance(node.op, nd.Key) or _is_opaque(node)


def _is_opaque(node: Node) -> bool:
    is_draw_or_test = node.function in (*fn.DISTRIBUTIONS.values(), *fn.COMPARISONS)
    return node.function is not None and not is_draw_or_test
