"""Turns lark's tree into validated statements, reporting each one that is refused."""

import math
import re
from typing import Any, TypeVar

from lark import Token
from lark.visitors import Transformer_NonRecursive
from pydantic import ValidationError

from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report
from thiele.dsl.numbers import EXAMPLES, read_number
from thiele.dsl.placement import check_postfix, place
from thiele.dsl.source import Source, Span

Node = TypeVar("Node", bound=ex.Syntax)
Items = list[Any]


def span_of(source: Source, token: Token) -> Span:
    return Span(source, token.start_pos or 0, token.end_pos or 0)


class _Refused(Exception):
    """A statement failed validation, and the report says why."""


def _of(items: Items, kind: type[Node]) -> tuple[Node, ...]:
    return tuple(item for item in items if isinstance(item, kind))


class Builder(Transformer_NonRecursive[Token, st.Spec]):
    """One method for each rule of the grammar."""

    def __init__(self, source: Source, report: Report) -> None:
        super().__init__(visit_tokens=False)
        self._source = source
        self._report = report

    def _call_userfunc(self, tree: Any, new_children: Any = None) -> Any:
        rule, items = tree.data, new_children
        # What holds a refused part is refused too, up to the nearest list of statements.
        if rule not in ("start", "body") and any(item is None for item in items):
            return None
        try:
            return getattr(self, rule)(items)
        except _Refused:
            return None

    def _span(self, *items: Any) -> Span:
        first, last = (i.span if isinstance(i, ex.Syntax) else span_of(self._source, i) for i in (items[0], items[-1]))
        return first.to(last)

    def _make(self, kind: type[Node], span: Span, **fields: Any) -> Node:
        plain = {name: str(value) if isinstance(value, Token) else value for name, value in fields.items()}
        try:
            return kind(span=span, **plain)
        except ValidationError as error:
            for problem in error.errors():
                given = fields.get(str(problem["loc"][0])) if problem["loc"] else None
                where = self._span(given) if isinstance(given, Token) else span
                if problem["type"] == "literal_error":
                    message = f"expected {problem['ctx']['expected']}, but found '{given}'"
                else:
                    message = problem["msg"].removeprefix("Value error, ")
                self._report.error(message, where)
            raise _Refused from None

    def _refuse(self, message: str, span: Span, *notes: str) -> _Refused:
        self._report.error(message, span, *notes)
        return _Refused()

    def _name(self, token: Token) -> ex.Name:
        return ex.Name(span=self._span(token), name=str(token))

    def _value(self, token: Token) -> float:
        value, span = read_number(token), self._span(token)
        if value is None:
            raise self._refuse(f"'{token}' is not a number", span, EXAMPLES)
        if re.match(r"0[0-9]{2}", token) and self._source.text[span.start - 1] == ",":
            raise self._refuse("a comma cannot mark thousands", span, "write 750_000")
        if math.isinf(value):
            raise self._refuse(f"{token} is too large a number", span)
        return value

    # Expressions

    def number(self, items: Items) -> ex.Number:
        return ex.Number(span=self._span(*items), value=self._value(items[0]))

    def signed(self, items: Items) -> ex.Number:
        return ex.Number(span=self._span(*items), value=self._value(items[-1]) * (-1 if items[0] == "-" else 1))

    def label(self, items: Items) -> ex.Label:
        return ex.Label(span=self._span(*items), text=items[0][1:-1])

    def name(self, items: Items) -> ex.Name:
        return ex.Name(span=self._span(*items), name="".join(items))

    def _compound(self, kind: type[Node], items: Items, **fields: Any) -> Node:
        return self._make(kind, self._span(*items), **{"args": _of(items, ex.Expr), **fields})

    def unary(self, items: Items) -> ex.Operation:
        return self._compound(ex.Operation, items, operator="neg" if items[0] == "-" else "not")

    def binary(self, items: Items) -> ex.Operation:
        return self._compound(ex.Operation, items, operator=items[1])

    def choose(self, items: Items) -> ex.Operation:
        return self._compound(ex.Operation, items, operator="if")

    def group(self, items: Items) -> ex.Group:
        return self._compound(ex.Group, items)

    def call(self, items: Items) -> ex.Call:
        return self._compound(ex.Call, items, function=self._name(items[0]))

    def lookup(self, items: Items) -> ex.Lookup:
        return self._compound(ex.Lookup, items, table=items[0], args=_of(items[1:], ex.Expr))

    def under(self, items: Items) -> ex.Under:
        under = self._compound(ex.Under, items, margin=self._name(items[2]))
        check_postfix(under, self._report)
        return under

    def at(self, items: Items) -> ex.At:
        at = self._compound(ex.At, items, timing=items[2])
        check_postfix(at, self._report)
        return at

    # Parts of statements

    def parameter(self, items: Items) -> tuple[str | None, ex.Expr]:
        return (str(items[0]) if len(items) > 1 else None, items[-1])

    def key_names(self, items: Items) -> tuple[str, ...]:
        return tuple(str(token) for token in items[1::2])

    def key(self, items: Items) -> st.Key:
        if isinstance(items[0], ex.Label):
            return self._make(st.Key, self._span(*items), label=items[0].text)
        high = math.inf if len(items) == 2 else items[-1].value
        return self._make(st.Key, self._span(*items), low=items[0].value, high=high)

    def row(self, items: Items) -> st.Row:
        return self._make(st.Row, self._span(*items), keys=_of(items, st.Key), value=items[-1].value)

    def column_type(self, items: Items) -> dict[str, Any]:
        labels = tuple(label.text for label in _of(items, ex.Label))
        return {"type": "text", "labels": labels} if labels else {"type": items[0]}

    def column(self, items: Items) -> st.Column:
        default = None
        if len(items) > 3:
            default = items[-1].text if isinstance(items[-1], ex.Label) else items[-1].value
        return self._make(st.Column, self._span(items[0]), name=items[0], default=default, **items[2])

    def body(self, items: Items) -> tuple[st.Statement, ...]:
        return _of(items, st.Statement)

    # Statements

    def _define(self, kind: type[Node], items: Items, **fields: Any) -> Node:
        return self._make(kind, self._span(items[1]), name=items[1], **fields)

    def timeline(self, items: Items) -> st.Timeline:
        length = self._value(items[3])
        return self._make(st.Timeline, self._span(*items), frequency=items[1], length=length, unit=items[4])

    def scenarios(self, items: Items) -> st.Scenarios:
        seed = self._value(items[3]) if len(items) > 2 else 0
        return self._make(st.Scenarios, self._span(*items), count=self._value(items[1]), seed=seed)

    def assignment(self, items: Items) -> st.Change:
        return self._make(st.Change, items[0].span, target=items[0], operator=items[1], expr=items[2])

    def formula(self, items: Items) -> st.Formula:
        return self._define(st.Formula, items, role=items[0], expr=items[3])

    def assume(self, items: Items) -> st.Assume:
        return self._define(st.Assume, items, value=items[3].value)

    def random(self, items: Items) -> st.Random:
        written = tuple(item for item in items if isinstance(item, tuple))
        return self._define(st.Random, items, distribution=items[3], written=written, per=items[-1])

    def inline_table(self, items: Items) -> st.InlineTable:
        return self._define(st.InlineTable, items, keys=items[2], rows=_of(items, st.Row))

    def file_table(self, items: Items) -> st.FileTable:
        return self._define(st.FileTable, items, keys=items[2], path=items[4][1:-1])

    def soa_table(self, items: Items) -> st.SoaTable:
        identity = self._value(items[5])
        if identity != int(identity) or identity > 1e9:
            raise self._refuse("an SOA table is named by its whole number", self._span(items[5]))
        return self._define(st.SoaTable, items, identity=int(identity))

    def points(self, items: Items) -> st.Points:
        return self._make(st.Points, self._span(*items[:3]), path=items[2][1:-1], columns=_of(items, st.Column))

    def enter(self, items: Items) -> st.Enter:
        count = items[1] if len(items) in (2, 5) else None
        return self._make(st.Enter, self._span(*items), count=count, step=items[-1] if len(items) > 2 else None)

    def expire(self, items: Items) -> st.Expire:
        return self._make(st.Expire, self._span(*items), step=items[-1])

    def decrement(self, items: Items) -> st.Decrement:
        return self._define(st.Decrement, items, rate=items[3], per=items[5])

    def _block(self, kind: type[Node], items: Items, **fields: Any) -> Node:
        return self._define(kind, items, body=place(items[-1], kind, self._report), **fields)

    def product(self, items: Items) -> st.Product:
        return self._block(st.Product, items)

    def margin(self, items: Items) -> st.Margin:
        return self._block(st.Margin, items)

    def treaty(self, items: Items) -> st.Treaty:
        return self._block(st.Treaty, items, covers=self._name(items[3]))

    def start(self, items: Items) -> st.Spec:
        body = place(self.body(items), st.Spec, self._report)
        return st.Spec(span=Span(self._source, 0, 0), name="", body=body)
