"""The formulas that a product or a treaty defines without being asked."""

from collections.abc import Iterator
from functools import reduce

from thiele.compiler.graph import Clock
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.source import Span

# A space in a name keeps it out of a spec's reach.
ENTER_STEP = "enter step"
EXPIRE_STEP = "expire step"


class _Writer:
    """Writes expressions that point back to the statement they stand for."""

    def __init__(self, span: Span) -> None:
        self.span = span

    def expr(self, value: ex.Expr | str | float) -> ex.Expr:
        if isinstance(value, ex.Expr):
            return value
        if isinstance(value, str):
            return ex.Name(span=self.span, name=value)
        return ex.Number(span=self.span, value=value)

    def apply(self, operator: str, *args: ex.Expr | str | float) -> ex.Expr:
        return ex.Operation(span=self.span, operator=operator, args=tuple(map(self.expr, args)))

    def formula(self, name: str, value: ex.Expr | str | float) -> st.Formula:
        return st.Formula(span=self.span, name=name, expr=self.expr(value))


def product_formulas(product: st.Product, clock: Clock) -> Iterator[st.Formula]:
    enter, expire = product.first(st.Enter), product.first(st.Expire)
    write = _Writer(product.span)
    entering, expiring = _Writer((enter or product).span), _Writer((expire or product).span)
    first = enter.step if enter and enter.step else 0
    yield entering.formula(ENTER_STEP, entering.apply("first step", first))
    yield expiring.formula(EXPIRE_STEP, expiring.apply("whole step", expire.step if expire else clock.steps + 1))

    left = write.expr("in_force")
    for decrement in product.all(st.Decrement):
        name, here = decrement.name, _Writer(decrement.span)
        periods = {"year": 1, "month": 12, "step": clock.per_year}[decrement.per] / clock.per_year
        yield here.formula(f"{name}.rate", decrement.rate)
        yield here.formula(f"{name}.q", here.apply("probability", f"{name}.rate", periods))
        yield here.formula(name, here.apply("*", left, f"{name}.q"))
        yield here.formula(f"after {name}", here.apply("-", left, name))
        left = here.expr(f"after {name}")

    yield write.formula("in_force", write.apply("prev", "survivors", enter.count if enter and enter.count else 1))
    yield write.formula("survivors", left)
    is_last = write.apply("==", "t", write.apply("-", EXPIRE_STEP, 1))
    yield write.formula("expiries", write.apply("if", is_last, "survivors", 0))
    yield cash_flow(product)


def cash_flow(block: st.Product | st.Treaty) -> st.Formula:
    write = _Writer(block.span)
    terms = []
    for flow in block.all(st.Formula):
        if flow.role in ("income", "outgo"):
            here = _Writer(flow.span)
            term = here.apply("total if any", flow.name) if isinstance(block, st.Treaty) else here.expr(flow.name)
            terms.append(term if flow.role == "income" else here.apply("neg", term))
    if not terms:
        terms.append(ex.At(span=block.span, args=(write.expr(0),), timing="start"))
    return write.formula("cash_flow", reduce(lambda a, b: write.apply("+", a, b), terms))
