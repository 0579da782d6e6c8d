"""Writes the expressions that a statement implies. Each points back to that statement."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

from pydantic import InstanceOf

from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Function
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.source import Span


class Implied(ex.Compound):
    """A function that the compiler applies, which a spec's own function of that name cannot hide."""

    function: InstanceOf[Function]
    seamless: bool = False
    """Of a condition: the value has no jump where it turns."""


def operator_of(expr: ex.Expr) -> Function | None:
    if isinstance(expr, ex.Operation):
        return fn.OPERATORS[expr.operator]
    return expr.function if isinstance(expr, Implied) else None


@dataclass(frozen=True)
class Term:
    expr: ex.Expr

    def apply(self, function: Function, *others: "Operand") -> "Term":
        return Writer(self.expr.span).apply(function, self, *others)

    def __add__(self, other: "Operand") -> "Term":
        return self.apply(prim.ADD, other)

    def __sub__(self, other: "Operand") -> "Term":
        return self.apply(prim.SUB, other)

    def __mul__(self, other: "Operand") -> "Term":
        return self.apply(prim.MUL, other)

    def __truediv__(self, other: "Operand") -> "Term":
        return self.apply(prim.DIV, other)

    def __rsub__(self, other: float) -> "Term":
        return Writer(self.expr.span).apply(prim.SUB, other, self)

    def test(self, comparison: Function, other: "Operand") -> "Term":
        """A comparison at whose turning point the value does not jump, so that no derivative is flagged for it."""
        args = (self.expr, Writer(self.expr.span)(other).expr)
        return Term(Implied(span=self.expr.span, function=comparison, args=args, seamless=True))

    def choose(self, then: "Operand", otherwise: "Operand") -> "Term":
        return self.apply(fn.IF, then, otherwise)


Operand = Term | ex.Expr | str | float


@dataclass(frozen=True)
class Writer:
    span: Span

    def __call__(self, value: Operand) -> Term:
        """A string is a name."""
        if isinstance(value, str):
            return Term(ex.Name(span=self.span, name=value))
        if isinstance(value, int | float):
            return Term(ex.Number(span=self.span, value=value))
        return value if isinstance(value, Term) else Term(value)

    def label(self, text: str) -> Term:
        return Term(ex.Label(span=self.span, text=text))

    def apply(self, function: Function, *args: Operand) -> Term:
        return Term(Implied(span=self.span, function=function, args=tuple(self(arg).expr for arg in args)))

    def fold(self, function: Function, terms: Iterable[Operand], if_none: float = 0) -> Term:
        first, *rest = [self(term) for term in terms] or [self(if_none)]
        return reduce(lambda a, b: self.apply(function, a, b), rest, first)

    def lookup(self, table: str, *keys: Operand) -> Term:
        return Term(
            ex.Lookup(
                span=self.span, table=ex.Name(span=self.span, name=table), args=tuple(self(key).expr for key in keys)
            )
        )

    def cell(self, name: str, *keys: ex.Binder) -> Term:
        """A value at the keys that are in scope. Without any, it is no table."""
        return self.lookup(name, *(key.name for key in keys)) if keys else self(name)

    def summed(self, term: Term, *binders: ex.Binder) -> Term:
        if not binders:
            return term
        function = ex.Name(span=self.span, name="sum")
        return Term(ex.Over(span=self.span, function=function, binders=binders, args=(term.expr,)))

    def formula(self, name: str, value: Operand, *keys: ex.Binder) -> st.Formula:
        return st.Formula(span=self.span, name=name, expr=self(value).expr, keys=keys)


def cash_flow(block: st.Block, totalled: bool) -> st.Formula:
    write = Writer(block.span)
    terms = []
    for flow in block.all(st.Formula):
        if flow.role in ("income", "outgo"):
            term = Writer(flow.span)(flow.name)
            term = term.apply(fn.TOTAL_IF_ANY) if totalled else term
            terms.append(term if flow.role == "income" else term.apply(prim.NEG))
    return write.formula(
        "cash_flow", write.fold(prim.ADD, terms or [ex.At(span=block.span, args=(write(0).expr,), timing="start")])
    )
