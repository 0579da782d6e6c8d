"""Turns lark's tree into validated statements, reporting each one that is refused."""

import math
from typing import Any

from lark import Token

from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.build_expressions import ExpressionBuilder, Items, Node, of
from thiele.dsl.placement import place
from thiele.dsl.source import Span

_BLOCKS: dict[str, type[st.Block]] = {
    "product": st.Product,
    "margin": st.Margin,
    "treaty": st.Treaty,
    "block": st.Namespace,
    "template": st.Template,
}
_ANY_FILE = ("sheet", "range", "encoding", "widths", "decimal", "dates", "century", "dash", "skip", "include")
_BY_KEY = ("interpolate", "carry")
_LOOKUP = (*_BY_KEY, "closed")
_LAYOUT = ("column", "across", "numbered", "type")


class _Option(tuple[Token, Any]):
    pass


class _Body(tuple[st.Statement, ...]):
    pass


def _after(items: Items, keyword: str) -> Any:
    """What follows a keyword, or None if it is absent."""
    found = [index for index, item in enumerate(items[:-1]) if isinstance(item, Token) and item.type == keyword]
    return items[found[0] + 1] if found else None


def _has(items: Items, keyword: str) -> bool:
    return any(isinstance(item, Token) and item.type == keyword for item in items)


def _text(token: Token | None) -> str | None:
    return None if token is None else token[1:-1]


def _literal(item: ex.Label | ex.Number) -> str | float:
    return item.text if isinstance(item, ex.Label) else item.value


class Builder(ExpressionBuilder):
    def _define(self, kind: type[Node], items: Items, **fields: Any) -> Node:
        return self._make(kind, self._span(items[1]), name=items[1], **fields)

    def _sides(self, equation: ex.Expr, example: str) -> tuple[ex.Expr, ...]:
        if not isinstance(equation, ex.Operation) or equation.operator != "==":
            raise self._refuse(f"this must be an equation, as in {example}", equation.span)
        return equation.args

    def names(self, items: Items) -> tuple[ex.Name, ...]:
        return tuple(map(self._name, items[::2]))

    def body(self, items: Items) -> _Body:
        return _Body(of(items, st.Statement))

    def start(self, items: Items) -> st.Spec:
        return st.Spec(span=Span(self._source, 0, 0), name="", body=place(self.body(items), st.Spec, self._report))

    # The file

    def timeline(self, items: Items) -> st.Timeline:
        length, start = self._value(items[3]), _text(_after(items, "FROM"))
        return self._make(
            st.Timeline, self._span(*items), frequency=items[1], length=length, unit=items[4], start=start
        )

    def scenarios(self, items: Items) -> st.Scenarios | st.Margin:
        is_named = items[1].type == "NAME"
        *head, body = items if isinstance(items[-1], _Body) else [*items, None]
        seed = _after(items, "SEED")
        scenarios = self._make(
            st.Scenarios,
            self._span(*head),
            count=_after(items, "FROM") or self._value(items[1 + is_named]),
            seed=seed and self._value(seed),
            weight=_after(items, "BY"),
        )
        if is_named:
            return self._define(st.Margin, items, scenarios=scenarios, body=place(body or (), st.Margin, self._report))
        if body is not None:
            raise self._refuse("a set of scenarios with changes of its own needs a name", scenarios.span)
        return scenarios

    def imported(self, items: Items) -> st.Import:
        from_library = items[1].type == "NAME"
        target = items[1] if from_library else _text(items[1])
        return self._make(st.Import, self._span(*items), target=target, from_library=from_library)

    def block(self, items: Items) -> st.Block:
        kind = _BLOCKS[items[0]]
        body = place(items[-1] if isinstance(items[-1], _Body) else (), kind, self._report)
        covers = {"covers": items[3]} if kind is st.Treaty else {}
        return self._define(kind, items, body=body, parents=_after(items, "EXTENDS") or (), **covers)

    def needs(self, items: Items) -> st.Needs:
        return st.Needs(span=self._span(items[0]), names=items[1])

    def show(self, items: Items) -> st.Show:
        title, unit = _text(_after(items, "AS")), _text(_after(items, "IN")) or ""
        return self._make(st.Show, self._span(items[0]), names=of(items, ex.Name), title=title, unit=unit)

    # Values

    def assignment(self, items: Items) -> st.Change:
        return self._make(st.Change, items[0].span, target=items[0], operator=items[1], expr=items[2])

    def formula(self, items: Items) -> st.Formula:
        return self._define(st.Formula, items, role=items[0], expr=items[3])

    def assume(self, items: Items) -> st.Assume:
        return self._define(st.Assume, items, value=items[3].value)

    def formal(self, items: Items) -> tuple[str, ex.Expr | None]:
        return str(items[0]), items[2] if len(items) > 1 else None

    def function(self, items: Items) -> st.Function:
        formals = [item for item in items if isinstance(item, tuple)]
        parameters, defaults = tuple(name for name, _ in formals), tuple(default for _, default in formals)
        return self._define(st.Function, items, parameters=parameters, defaults=defaults, expr=items[-1])

    def solve(self, items: Items) -> st.Solve:
        locked = not _has(items, "UNLOCKED")
        low, high, equation = of(items, ex.Expr)
        left, right = self._sides(equation, "irr(profit) == 9%")
        return self._define(st.Solve, items[not locked :], low=low, high=high, left=left, right=right, locked=locked)

    def check(self, items: Items) -> st.Check:
        condition, *tolerance = of(items, ex.Expr)
        if tolerance:
            self._sides(condition, "reserve == 1_234 within 1")
        title = _text(items[1]) if _has(items, "COLON") else None
        keys = _after(items, "FOR") or ()
        return st.Check(
            span=condition.span, title=title, condition=condition, tolerance=_after(items, "WITHIN"), keys=keys
        )

    def period(self, items: Items) -> dict[str, Any]:
        return {"per": items[-1], "years": self._value(items[1]) if len(items) > 2 else 1}

    def random(self, items: Items) -> st.Random:
        distribution, arguments, period = items[items.index("=") + 1 :][:3]
        return self._define(
            st.Random,
            items,
            distribution=distribution,
            written=tuple((name and name.name, expr) for name, expr in arguments[:-1]),
            keys=_after(items, "LSQB") or (),
            central=_after(items, "CENTRAL"),
            correlation=_after(items, "BY"),
            **period,
        )

    # Tables

    def key(self, items: Items) -> st.Key:
        if isinstance(items[0], ex.Label):
            return self._make(st.Key, self._span(*items), label=items[0].text)
        high = math.inf if len(items) == 2 else items[-1].value
        return self._make(st.Key, self._span(*items), low=items[0].value, high=high)

    def row(self, items: Items) -> st.Row:
        return self._make(st.Row, self._span(*items), keys=of(items, st.Key), value=_literal(items[-1]))

    def option(self, items: Items) -> _Option:
        word, value = items[0], items[-1]
        if word == "numbered":
            value = tuple(number.value for number in of(items, ex.Number))
        elif word == "widths":
            value = tuple(self._value(number) for number in items[1::2])
        elif word in ("skip", "include"):
            value = self._row_name(value)
        elif word == "closed":
            value = True
        elif value.type != "NAME":
            value = self._value(value) if value.type == "NUMBER" else _text(value)
        return _Option((word, value))

    def _row_name(self, token: Token) -> st.RowName:
        if token.type == "NAME" and token != "last":
            raise self._refuse("a row is named by its first cell in quotes, its number, or 'last'", self._span(token))
        label = _text(token) if token.type == "STRING" else None
        number = self._value(token) if token.type == "NUMBER" else None
        return self._make(st.RowName, self._span(token), label=label, number=number)

    def table_key(self, items: Items) -> tuple[Token, Token | None]:
        return items[0], _after(items, "FROM")

    def table_keys(self, items: Items) -> list[tuple[Token, Token | None]]:
        return list(items[::2])

    def _options(self, items: Items, *allowed: str) -> st.TableOptions:
        fields: dict[str, Any] = {}
        for word, value in (item for item in items if isinstance(item, _Option)):
            field = "type" if word == "as" else str(word)
            if field not in allowed:
                raise self._refuse(f"'{word}' does not apply here", self._span(word))
            if field in (*_BY_KEY, "skip", "include"):
                fields[field] = (*fields.get(field, ()), str(value) if field in _BY_KEY else value)
            elif fields.setdefault(field, value) is not value:
                raise self._refuse(f"'{word}' is given twice", self._span(word))
        return self._make(st.TableOptions, self._span(items[1]), **fields)

    def keyed_formula(self, items: Items) -> st.Formula:
        role, options = "result" if items[0] == "result" else "formula", self._options(items, *_LOOKUP)
        return self._define(st.Formula, items, role=role, keys=items[3], expr=items[6], options=options)

    def inline_table(self, items: Items) -> st.InlineTable:
        keys, options = tuple(str(key) for key, _ in items[3]), self._options(items, "per", *_LOOKUP)
        if headers := [header for _, header in items[3] if header]:
            raise self._refuse("a table that is written out has no headers for 'from' to name", self._span(headers[0]))
        return self._define(st.InlineTable, items, keys=keys, rows=of(items, st.Row), options=options)

    def file_table(self, items: Items) -> st.FileTable:
        return self._define(
            st.FileTable,
            items,
            keys=tuple(str(key) for key, _ in items[3]),
            headers=tuple(_text(header) if header else str(key) for key, header in items[3]),
            path=_text(items[6]),
            options=self._options(items, "per", *_ANY_FILE, *_LOOKUP, *_LAYOUT),
        )

    def soa_table(self, items: Items) -> st.SoaTable:
        identity: Any = _text(items[5]) if items[5].type == "STRING" else self._value(items[5])
        if isinstance(identity, float):
            if identity != int(identity) or identity > 1e9:
                raise self._refuse("an SOA table is named by its whole number", self._span(items[5]))
            identity = int(identity)
        return self._define(
            st.SoaTable,
            items,
            identity=identity,
            options=self._options(items, "per", "part", "select", "ultimate", *_LOOKUP),
        )

    def alias(self, items: Items) -> st.Alias:
        return self._define(st.Alias, items, target=items[3])

    # Products

    def column_type(self, items: Items) -> dict[str, Any]:
        labels = tuple(label.text for label in of(items, ex.Label))
        return {"type": "text", "labels": labels} if labels else {"type": items[0]}

    def century(self, items: Items) -> dict[str, Any]:
        return {"century": self._value(items[-1])}

    def column(self, items: Items) -> st.Column:
        default = _literal(items[-1]) if _has(items, "EQUALS") else None
        header = _text(_after(items, "FROM")) if _has(items, "FROM") else items[0]
        fields = {"default": default, "may_be_empty": _has(items, "EMPTY"), "header": header}
        for clause in (item for item in items if isinstance(item, dict)):
            fields |= clause
        return self._define(st.Column, [None, items[0]], **fields)

    def points(self, items: Items) -> st.Points:
        path, options = _text(items[2]), self._options(items, "identified", *_ANY_FILE)
        return self._make(st.Points, self._span(*items[:3]), path=path, options=options, columns=of(items, st.Column))

    def enter(self, items: Items) -> st.Enter:
        count = items[1] if len(items) > 1 and isinstance(items[1], ex.Expr) else None
        return st.Enter(span=self._span(*items), count=count, state=_after(items, "STATE"), step=_after(items, "STEP"))

    def boundary(self, items: Items) -> st.Expire | st.Issue:
        return (st.Expire if items[0] == "expire" else st.Issue)(span=self._span(*items), step=items[-1])

    def state(self, items: Items) -> st.State:
        return self._define(st.State, items, duration=_after(items, "WITH"), starting=_after(items, "STARTING"))

    def incidence(self, items: Items) -> st.Incidence:
        spread = items[-1] if len(items) > 4 else "force"
        return self._make(st.Incidence, self._span(*items), rate=items[1], per=items[3], spread=spread)

    def life(self, items: Items) -> st.Life:
        return self._define(st.Life, items, incidence=items[2])

    def decrement(self, items: Items) -> st.Decrement:
        source, destination = (token and self._name(token) for token in (_after(items, "FROM"), _after(items, "TO")))
        cause = {"death": _after(items, "ON"), "lives": items[-1]} if _has(items, "DEATH") else {"incidence": items[-1]}
        return self._define(st.Decrement, items, source=source, destination=destination, **cause)

    def competing(self, items: Items) -> st.Competing:
        decrements = of(list(items[-1]), st.Decrement)
        if strays := [statement for statement in items[-1] if statement not in decrements]:
            raise self._refuse("only decrements can compete", strays[0].span)
        return st.Competing(span=self._span(*items[:-1]), by_force=_has(items, "FORCE"), decrements=decrements)
