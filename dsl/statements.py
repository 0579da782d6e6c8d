"""The statements of a spec. Each checks what can be known from its own text."""

import datetime
import math
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, FiniteFloat, model_validator

from thiele.dsl.diagnostics import counted, listed, plain_number
from thiele.dsl.expressions import Expr, Name, Syntax

BUILT_IN_NAMES = ("t", "dt", "time", "year", "scenario")
MOST_STEPS = 24_000
MOST_SCENARIOS = 10_000_000
LARGEST_SEED = 2**53 - 1
PARAMETERS = {"normal": ("mean", "sd"), "lognormal": ("mean", "sd"), "bernoulli": ("p",)}


def _not_built_in(name: str) -> str:
    if name in BUILT_IN_NAMES:
        raise ValueError(f"'{name}' is a built-in name, and cannot be defined")
    return name


def _whole(value: float, what: str, least: int, most: int) -> None:
    if not least <= value <= most or value != int(value):
        raise ValueError(f"{what} must be a whole number from {least} to {most:,}")


class Statement(Syntax):
    pass


T = TypeVar("T", bound=Statement)


class Definition(Statement):
    """A statement that names a value. Its span is that of the name."""

    name: Annotated[str, AfterValidator(_not_built_in)]


class Timeline(Statement):
    frequency: Literal["monthly", "quarterly", "annual"]
    length: FiniteFloat
    unit: Literal["years", "year", "months", "month"]

    @property
    def steps_per_year(self) -> int:
        return {"monthly": 12, "quarterly": 4, "annual": 1}[self.frequency]

    @property
    def steps(self) -> int:
        return int(self._steps())

    def _steps(self) -> float:
        return self.length * self.steps_per_year / (1 if self.unit.startswith("year") else 12)

    @model_validator(mode="after")
    def _holds_whole_steps(self) -> Self:
        _whole(self._steps(), f"the number of {self.frequency} steps, here {self._steps():g},", 1, MOST_STEPS)
        return self


class Scenarios(Statement):
    count: float
    seed: float = 0

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        _whole(self.count, "the number of scenarios", 1, MOST_SCENARIOS)
        _whole(self.seed, "the seed", 0, LARGEST_SEED)
        return self


class Formula(Definition):
    expr: Expr
    role: Literal["formula", "result", "income", "outgo"] = "formula"


class Assume(Definition):
    value: FiniteFloat


class Random(Definition):
    distribution: Literal["normal", "lognormal", "bernoulli"]
    written: tuple[tuple[str | None, Expr], ...]
    per: Literal["scenario", "year", "step"]

    @property
    def parameters(self) -> tuple[Expr, ...]:
        given = {name or "p": expr for name, expr in self.written}
        return tuple(given[name] for name in PARAMETERS[self.distribution])

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        if sorted(name or "p" for name, _ in self.written) != sorted(PARAMETERS[self.distribution]):
            form = "p" if self.distribution == "bernoulli" else "mean: ..., sd: ..."
            raise ValueError(f"this distribution is written {self.distribution}({form})")
        return self


class Key(Syntax):
    """A label, or the numbers from low to high."""

    label: str | None = None
    low: float = math.nan
    high: float = math.nan

    @property
    def text(self) -> str:
        if self.label is not None:
            return self.label
        if self.low == self.high:
            return plain_number(self.low)
        return f"{plain_number(self.low)}..{'' if self.high == math.inf else plain_number(self.high)}"

    @model_validator(mode="after")
    def _runs_upward(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"the range {self.text} is empty: the lower number comes first")
        return self


class Row(Syntax):
    keys: tuple[Key, ...]
    value: FiniteFloat


class Table(Definition):
    pass


class KeyedTable(Table):
    keys: tuple[str, ...]

    @model_validator(mode="after")
    def _keys_differ(self) -> Self:
        if len(set(self.keys)) < len(self.keys):
            raise ValueError(f"table '{self.name}' names a key twice")
        return self


class InlineTable(KeyedTable):
    rows: tuple[Row, ...]

    @model_validator(mode="after")
    def _rows_fit_keys(self) -> Self:
        if not self.rows:
            raise ValueError(f"table '{self.name}' has no rows")
        for row in self.rows:
            if len(row.keys) != len(self.keys):
                raise ValueError(
                    f"table '{self.name}' has {counted(len(self.keys), 'key')}, "
                    f"but its row on line {row.span.line} has {len(row.keys)}"
                )
            for name, key, first in zip(self.keys, row.keys, self.rows[0].keys, strict=True):
                if (key.label is None) != (first.label is None):
                    raise ValueError(f"key '{name}' mixes labels and numbers, on line {row.span.line}")
        return self


class FileTable(KeyedTable):
    path: str


class SoaTable(Table):
    identity: int


class Column(Definition):
    type: Literal["number", "int", "text", "date"]
    labels: tuple[str, ...] = ()
    default: FiniteFloat | str | None = None

    @model_validator(mode="after")
    def _default_fits(self) -> Self:
        if len(set(self.labels)) < len(self.labels):
            raise ValueError(f"column '{self.name}' lists a label twice")
        if self.default is not None and not self._can_hold(self.default):
            raise ValueError(f"the default of column '{self.name}' must be {self.wanted}")
        return self

    @property
    def wanted(self) -> str:
        if self.labels:
            return listed([f'"{label}"' for label in self.labels], "or")
        return {
            "number": "a number",
            "int": "a whole number",
            "text": "text",
            "date": 'a date written as "2026-12-31"',
        }[self.type]

    def _can_hold(self, value: float | str) -> bool:
        if not isinstance(value, str):
            return self.type == "number" or (self.type == "int" and value == int(value))
        if self.type == "date":
            try:
                return datetime.date.fromisoformat(value).isoformat() == value
            except ValueError:
                return False
        return self.type == "text" and (not self.labels or value in self.labels)


class Points(Statement):
    path: str
    columns: tuple[Column, ...]


class Enter(Statement):
    count: Expr | None
    step: Expr | None


class Expire(Statement):
    step: Expr


class Decrement(Definition):
    rate: Expr
    per: Literal["year", "month", "step"]


class Change(Statement):
    target: Name
    operator: Literal["=", "+=", "-=", "*=", "/="]
    expr: Expr


class Block(Statement):
    name: str
    body: tuple[Statement, ...]

    def all(self, kind: type[T]) -> list[T]:
        return [statement for statement in self.body if isinstance(statement, kind)]

    def first(self, kind: type[T]) -> T | None:
        return next(iter(self.all(kind)), None)


class Product(Block):
    pass


class Margin(Block):
    pass


class Treaty(Block):
    covers: Name


class Spec(Block):
    """A whole file. Its name is empty."""
