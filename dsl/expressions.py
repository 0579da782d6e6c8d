"""The syntax tree of an expression."""

from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel, ConfigDict, FiniteFloat, InstanceOf

from thiele.dsl.source import Span

Timing = Literal["start", "middle", "end"]


class Syntax(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    span: InstanceOf[Span]


class Expr(Syntax):
    @property
    def operands(self) -> tuple["Expr", ...]:
        return ()

    def walk(self) -> Iterator["Expr"]:
        waiting: list[Expr] = [self]
        while waiting:
            yield (expr := waiting.pop())
            waiting += reversed(expr.operands)


class Number(Expr):
    value: FiniteFloat


class Label(Expr):
    text: str


class Name(Expr):
    name: str


class Compound(Expr):
    args: tuple[Expr, ...]

    @property
    def operands(self) -> tuple[Expr, ...]:
        return self.args


class Operation(Compound):
    """An operator as written, with "neg" for a unary minus and "if" for a choice."""

    operator: str


class Call(Compound):
    function: Name


class Lookup(Compound):
    table: Name


class Group(Compound):
    """An expression in round brackets."""


class Under(Compound):
    margin: Name


class At(Compound):
    timing: Timing
