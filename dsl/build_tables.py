"""Turns lark's tree into the statements that describe data: tables, points, and their options."""

import math
from typing import Any, NamedTuple, get_args

from lark import Token

from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.build_expressions import ExpressionBuilder, Items, after, has, of, text_of
from thiele.dsl.diagnostics import listed

_ANY_FILE = ("sheet", "range", "encoding", "widths", "decimal", "dates", "century", "dash", "skip", "include")
_BY_KEY = ("interpolate", "loglinear", "carry", "carry_below", "bands")
_LOOKUP = (*_BY_KEY, "closed", "otherwise", "unit")
_DATA = ("per", "contractual")
_LAYOUT = ("column", "across", "numbered", "type")
_SOA = ("part", "select", "ultimate")


class _Option(NamedTuple):
    word: Token
    fields: dict[str, Any]


class _Unit(NamedTuple):
    word: Token
    name: str


class _Source(NamedTuple):
    """A row whose value is a whole table. The statement around it names the keys."""

    items: Items


class TableGroup(tuple[st.FileTable, ...]):
    """The tables of a statement that reads several columns."""


def _literal(item: ex.Label | ex.Number) -> str | float:
    return item.text if isinstance(item, ex.Label) else item.value


class TableBuilder(ExpressionBuilder):
    # Options

    def unit(self, items: Items) -> _Unit:
        last = f"{self._value(items[-1]):_g}" if items[-1].type == "NUMBER" else str(items[-1])
        name = " ".join([*items[1:-1], last])
        if name not in get_args(st.Unit):
            raise self._refuse(f"a unit is {listed(get_args(st.Unit), 'or')}", self._span(*items))
        return _Unit(items[0], name)

    def option(self, items: Items) -> _Option:
        word, value = items[0], items[-1]
        if isinstance(word, _Unit):
            return _Option(word.word, {"unit": word.name})
        if has(items, "LOGLINEAR"):
            return _Option(word, {"interpolate": items[1], "loglinear": items[1]})
        if has(items, "BELOW"):
            return _Option(word, {"carry_below": items[1]})
        if word == "numbered":
            value = tuple(number.value for number in of(items, ex.Number))
        elif word == "widths":
            value = tuple(self._value(number) for number in items[1::2])
        elif word in ("skip", "include"):
            value = self._row_name(value)
        elif word == "otherwise":
            value = _literal(value)
        elif len(items) == 1:
            value = True
        elif value.type != "NAME":
            value = self._value(value) if value.type == "NUMBER" else text_of(value)
        return _Option(word, {"type" if word == "as" else str(word): value})

    def _row_name(self, token: Token) -> st.RowName:
        if token.type == "NAME" and token != "last":
            raise self._refuse("a row is named by its first cell in quotes, its number, or 'last'", self._span(token))
        label = text_of(token) if token.type == "STRING" else None
        number = self._value(token) if token.type == "NUMBER" else None
        return self._make(st.RowName, self._span(token), label=label, number=number)

    def _option_fields(self, items: Items, *allowed: str) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for word, given in (item for item in items if isinstance(item, _Option)):
            for field, value in given.items():
                if field not in allowed:
                    raise self._refuse(f"'{word}' does not apply here", self._span(word))
                if field in (*_BY_KEY, "skip", "include"):
                    fields[field] = (*fields.get(field, ()), str(value) if field in _BY_KEY else value)
                elif fields.setdefault(field, value) is not value:
                    raise self._refuse(f"'{word}' is given twice", self._span(word))
        return fields

    def _options(self, items: Items, *allowed: str) -> st.TableOptions:
        return self._make(st.TableOptions, self._span(items[1]), **self._option_fields(items, *allowed))

    # Keys and rows

    def key(self, items: Items) -> st.Key:
        if isinstance(items[0], ex.Label):
            return self._make(st.Key, self._span(*items), label=items[0].text)
        high = math.inf if len(items) == 2 else items[-1].value
        return self._make(st.Key, self._span(*items), low=items[0].value, high=high)

    def cells(self, items: Items) -> tuple[st.Key | None, ...]:
        return tuple(item if isinstance(item, st.Key) else None for item in items[1::2])

    def row(self, items: Items) -> st.Row:
        return self._make(st.Row, self._span(*items), keys=of(items, st.Key), value=_literal(items[-1]))

    def source_row(self, items: Items) -> _Source:
        return _Source(items)

    def table_key(self, items: Items) -> tuple[Token, Token | None]:
        return items[0], after(items, "FROM")

    def table_keys(self, items: Items) -> list[tuple[Token, Token | None]]:
        return list(items[::2])

    # Tables

    def keyed_formula(self, items: Items) -> st.Formula:
        role, options = "result" if items[0] == "result" else "formula", self._options(items, *_LOOKUP)
        return self._define(st.Formula, items, role=role, keys=items[3], expr=items[6], options=options)

    def inline_table(self, items: Items) -> st.InlineTable | st.ChosenTable:
        sources, rows = [item.items for item in items if isinstance(item, _Source)], of(items, st.Row)
        keys = tuple(str(key) for key, _ in items[3])
        if sources and rows:
            raise self._refuse("the rows of a table hold values or whole tables, but not both", rows[0].span)
        written = items[3][: len(of(sources[0], st.Key))] if sources else items[3]
        if headers := [header for _, header in written if header]:
            raise self._refuse("a table that is written out has no headers for 'from' to name", self._span(headers[0]))
        if sources:
            chosen = tuple(self._source_row(source, items) for source in sources)
            return self._define(
                st.ChosenTable, items, keys=keys, rows=chosen, options=self._options(items, *_DATA, *_LOOKUP)
            )
        options = self._options(items, *_DATA, *_LOOKUP, "summed")
        return self._define(st.InlineTable, items, keys=keys, rows=rows, options=options)

    def _source_row(self, items: Items, table: Items) -> st.SourceRow:
        keys = of(items, st.Key)
        word, *rest = items[2 * len(keys) :]
        span = self._span(word, rest[2] if word == "soa" else rest[0])
        source: st.SoaTable | st.FileTable
        if word == "soa":
            options = self._make(st.TableOptions, span, **self._option_fields(rest, "per", *_SOA))
            source = self._make(st.SoaTable, span, name=table[1], identity=self._identity(rest[1]), options=options)
        else:
            options = self._make(st.TableOptions, span, **self._option_fields(rest, "per", *_ANY_FILE, *_LAYOUT))
            fields = _file_fields(table[3][len(keys) :], rest[0])
            source = self._make(st.FileTable, span, name=table[1], options=options, **fields)
        return st.SourceRow(span=keys[0].span.to(span), keys=keys, source=source)

    def file_table(self, items: Items) -> st.FileTable:
        options = self._options(items, *_DATA, *_ANY_FILE, *_LOOKUP, *_LAYOUT, "summed")
        return self._define(st.FileTable, items, options=options, **_file_fields(items[3], items[6]))

    def table_group(self, items: Items) -> TableGroup:
        shared, tables = self._option_fields(items, *_DATA, *_ANY_FILE, *_LOOKUP, "summed"), []
        for column in items[-1]:
            if column.type in ("int", "date") or column.labels or column.default is not None:
                raise self._refuse("the values of a table are number, text or bool, with no default", column.span)
            if column.may_be_empty or column.century:
                remedy = "with no 'or empty' or 'century': an empty cell is a fault only where it is read"
                raise self._refuse(f"the values of a table are number, text or bool, {remedy}", column.span)
            own = {"column": column.header, "type": column.type, "if_empty": column.if_empty, "unit": column.unit}
            given = shared | {field: value for field, value in own.items() if value is not None}
            fields = _file_fields(items[3], items[6]) | {"options": self._make(st.TableOptions, column.span, **given)}
            name, fields["group_span"] = f"{items[1]}.{column.name}", self._span(items[1])
            tables.append(self._make(st.FileTable, column.span, name=name, group=items[1], **fields))
        if not tables:
            raise self._refuse(f"table '{items[1]}' lists no column of values", self._span(items[1]))
        return TableGroup(tables)

    def _identity(self, token: Token) -> int | str | None:
        if token.type == "STRING":
            return text_of(token)
        if (number := self._value(token)) != int(number) or number > 1e9:
            raise self._refuse("an SOA table is named by its whole number", self._span(token))
        return int(number)

    def soa_table(self, items: Items) -> st.SoaTable:
        identity = self._identity(items[5])
        options = self._options(items, *_DATA, *_SOA, *_LOOKUP)
        return self._define(st.SoaTable, items, identity=identity, options=options)

    def alias(self, items: Items) -> st.Alias:
        return self._define(st.Alias, items, target=items[3])

    # Points

    def column_type(self, items: Items) -> dict[str, Any]:
        labels = tuple(label.text for label in of(items, ex.Label))
        return {"type": "text", "labels": labels} if labels else {"type": items[0]}

    def column_clause(self, items: Items) -> _Option:
        word, value = items[0], items[-1]
        if isinstance(word, _Unit):
            return _Option(word.word, {"unit": word.name})
        if word == "or":
            return _Option(word, {"may_be_empty": True} if has(items, "EMPTY") else {"if_empty": _literal(value)})
        if word == "century":
            return _Option(word, {"century": self._value(value)})
        return _Option(word, {"header": text_of(value)} if word == "from" else {"default": _literal(value)})

    def column(self, items: Items) -> st.Column:
        fields = {"header": items[0], **items[2]}
        for place, (word, given) in enumerate(items[3:]):
            if any(word == earlier.word for earlier in items[3 : 3 + place]):
                raise self._refuse(f"'{word}' is given twice", self._span(word))
            fields |= given
        return self._define(st.Column, [None, items[0]], **fields)

    def columns(self, items: Items) -> tuple[st.Column, ...]:
        return of(items, st.Column)

    def points(self, items: Items) -> st.Points:
        path, options = text_of(items[2]), self._options(items, "identified", *_ANY_FILE)
        return self._make(st.Points, self._span(*items[:3]), path=path, options=options, columns=items[-1])


def _file_fields(keys: list[tuple[Token, Token | None]], path: Token) -> dict[str, Any]:
    headers = tuple(text_of(header) if header else str(key) for key, header in keys)
    return {"keys": tuple(str(key) for key, _ in keys), "headers": headers, "path": text_of(path)}
