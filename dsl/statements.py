"""The statements of a spec. Each checks what can be known from its own text."""

import datetime
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, FiniteFloat, model_validator

from thiele.dsl.diagnostics import listed
from thiele.dsl.expressions import Binder, Expr, Name, Syntax
from thiele.dsl.statement_base import BUILT_IN_NAMES as BUILT_IN_NAMES
from thiele.dsl.statement_base import Definition as Definition
from thiele.dsl.statement_base import Statement as Statement
from thiele.dsl.statement_base import Unit as Unit
from thiele.dsl.statement_base import not_built_in
from thiele.dsl.table_statements import ChosenTable as ChosenTable
from thiele.dsl.table_statements import FileTable as FileTable
from thiele.dsl.table_statements import FirstYear
from thiele.dsl.table_statements import InlineTable as InlineTable
from thiele.dsl.table_statements import Key as Key
from thiele.dsl.table_statements import KeyedTable as KeyedTable
from thiele.dsl.table_statements import Row as Row
from thiele.dsl.table_statements import RowName as RowName
from thiele.dsl.table_statements import SoaTable as SoaTable
from thiele.dsl.table_statements import SourceRow as SourceRow
from thiele.dsl.table_statements import Table as Table
from thiele.dsl.table_statements import TableOptions as TableOptions

MOST_STEPS = 24_000
MOST_SCENARIOS = 10_000_000
LARGEST_SEED = 2**53 - 1
PARAMETERS = {"normal": ("mean", "sd"), "lognormal": ("mean", "sd"), "bernoulli": ("p",)}


def read_date(text: str) -> datetime.date | None:
    try:
        date = datetime.date.fromisoformat(text)
    except ValueError:
        return None
    return date if date.isoformat() == text else None


def _a_date(text: str) -> str:
    if read_date(text) is None:
        raise ValueError(f'"{text}" is not a date written as "2026-12-31"')
    return text


def _whole(value: float, what: str, least: int, most: int) -> None:
    if not least <= value <= most or value != int(value):
        raise ValueError(f"{what} must be a whole number from {least} to {most:,}")


T = TypeVar("T", bound=Statement)


class Timeline(Statement):
    frequency: Literal["monthly", "quarterly", "annual"]
    length: FiniteFloat
    unit: Literal["years", "year", "months", "month"]
    start: Annotated[str, AfterValidator(_a_date)] | None = None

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
    count: float | Name
    """A number, or the table whose first key numbers the scenarios."""
    seed: float | None = None
    weight: Expr | None = None

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        if not isinstance(self.count, Name):
            _whole(self.count, "the number of scenarios", 1, MOST_SCENARIOS)
        _whole(self.seed or 0, "the seed", 0, LARGEST_SEED)
        return self


class Title(Statement):
    text: str


class Import(Statement):
    target: str
    from_library: bool


class Formula(Definition):
    """With keys, it is a derived table."""

    expr: Expr
    role: Literal["formula", "result", "income", "outgo", "leaves"] = "formula"
    keys: tuple[Binder, ...] = ()
    options: TableOptions | None = None


class Function(Statement):
    name: str
    parameters: tuple[Annotated[str, AfterValidator(not_built_in)], ...]
    defaults: tuple[Expr | None, ...]
    expr: Expr

    @model_validator(mode="after")
    def _parameters_differ(self) -> Self:
        if len(set(self.parameters)) < len(self.parameters):
            raise ValueError(f"function '{self.name}' names a parameter twice")
        return self


class Solve(Definition):
    low: Expr
    high: Expr
    left: Expr
    right: Expr
    locked: bool


class Check(Statement):
    title: str | None
    condition: Expr
    tolerance: Expr | None
    keys: tuple[Binder, ...]


class Show(Statement):
    """A title and a unit for one result, or for several that are shown together."""

    names: tuple[Name, ...]
    title: str
    unit: str


class Needs(Statement):
    names: tuple[Name, ...]


class Alias(Definition):
    """Another name for a table."""

    target: Name


class Assume(Definition):
    value: FiniteFloat
    unit: Unit | None = None


class Random(Definition):
    distribution: Literal["normal", "lognormal", "bernoulli"]
    written: tuple[tuple[str | None, Expr], ...]
    per: Literal["scenario", "year", "years", "step"]
    years: float = 1
    keys: tuple[Binder, ...] = ()
    central: Expr | None = None
    correlation: Name | None = None

    @property
    def parameters(self) -> tuple[Expr, ...]:
        given = {name or "p": expr for name, expr in self.written}
        return tuple(given[name] for name in PARAMETERS[self.distribution])

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        if sorted(name or "p" for name, _ in self.written) != sorted(PARAMETERS[self.distribution]):
            form = "p" if self.distribution == "bernoulli" else "mean: ..., sd: ..."
            raise ValueError(f"this distribution is written {self.distribution}({form})")
        _whole(self.years, "the number of years", 1, MOST_STEPS)
        if self.years != 1 and not self.per.startswith("year"):
            raise ValueError("a period of several years is written as in 'per 10 years'")
        if self.correlation and (len(self.keys) != 1 or self.distribution == "bernoulli"):
            raise ValueError("correlated draws are normal or lognormal, with one key, as in z[fund in 1..3]")
        return self


class Column(Definition):
    type: Literal["number", "int", "text", "date", "bool"]
    labels: tuple[str, ...] = ()
    may_be_empty: bool = False
    header: str
    century: FirstYear | None = None
    default: FiniteFloat | str | None = None
    """For a file that lacks the column."""
    if_empty: FiniteFloat | str | None = None
    """For each empty cell."""
    unit: Unit | None = None

    @model_validator(mode="after")
    def _default_fits(self) -> Self:
        if len(set(self.labels)) < len(self.labels):
            raise ValueError(f"column '{self.name}' lists a label twice")
        if self.century and self.type != "date":
            raise ValueError(f"'century' is for dates, and column '{self.name}' holds {self.wanted}")
        if self.unit and self.type not in ("number", "int"):
            raise ValueError(f"'unit' is for numbers, and column '{self.name}' holds {self.wanted}")
        for what, value in (("the default", self.default), ("the value for an empty cell", self.if_empty)):
            if value is not None and not self._can_hold(value):
                spelling = ' written as "2026-12-31"' if self.type == "date" else ""
                raise ValueError(f"{what} of column '{self.name}' must be {self.wanted}{spelling}")
        return self

    @property
    def wanted(self) -> str:
        if self.labels:
            return listed([f'"{label}"' for label in self.labels], "or")
        return {
            "number": "a number",
            "int": "a whole number",
            "text": "text",
            "bool": "true or false (1 or 0)",
            "date": "a date",
        }[self.type]

    def _can_hold(self, value: float | str) -> bool:
        if not isinstance(value, str):
            return {"number": True, "int": value == int(value), "bool": value in (0, 1)}.get(self.type, False)
        if self.type == "date":
            return read_date(value) is not None
        return self.type == "text" and (not self.labels or value in self.labels)


class Points(Statement):
    path: str
    options: TableOptions
    columns: tuple[Column, ...]


class Keep(Statement):
    condition: Expr


class Moment(Syntax):
    """`on step s` or `on date d`."""

    expr: Expr
    is_date: bool


class Enter(Statement):
    count: Expr | None
    state: Expr | None
    moment: Moment | None


class Expire(Statement):
    moment: Moment


class Ending(Statement):
    """`expire when condition`."""

    condition: Expr


class Issue(Statement):
    moment: Moment


class State(Definition):
    duration: Binder | None
    starting: Expr | None

    @model_validator(mode="after")
    def _duration_is_a_range(self) -> Self:
        if self.duration and self.duration.form != "range":
            raise ValueError("the steps spent in a state are a range, as in 0..48")
        return self


class Growth(Syntax):
    rate: Expr
    per: Literal["year", "month", "step"]
    anniversary: Literal["policy", "arrival"] | None
    """Without one, the growth is steady."""

    @model_validator(mode="after")
    def _anniversary_is_of_a_year(self) -> Self:
        if self.anniversary and self.per != "year":
            raise ValueError("only growth per year can fall on the anniversary")
        return self


class Arrival(Syntax):
    """What those who come by one decrement bring to an amount."""

    decrement: Name
    value: Expr
    share_of: Name | None
    """The amount of which the value is a share. Without one, the value is for each policy."""


class Amount(Definition):
    """What the policies in one state hold between them."""

    state: Name
    starting: Expr | None
    growth: Growth | None
    arrivals: tuple[Arrival, ...]


class Incidence(Syntax):
    rate: Expr
    per: Literal["year", "month", "step"]
    spread: Literal["force", "uniformly", "anniversary"]

    @model_validator(mode="after")
    def _spread_is_of_a_year(self) -> Self:
        if self.spread != "force" and self.per != "year":
            raise ValueError("only a rate per year can fall uniformly, or on the anniversary")
        return self


class Life(Definition):
    incidence: Incidence


class Decrement(Definition):
    """It has a rate of its own, or follows the first or last death among some lives."""

    source: Name | None
    destination: Name | None
    incidence: Incidence | None = None
    death: Literal["first", "last"] | None = None
    lives: tuple[Name, ...] = ()


class Competing(Statement):
    by_force: bool
    decrements: tuple[Decrement, ...]


class Change(Statement):
    target: Name
    operator: Literal["=", "+=", "-=", "*=", "/="]
    expr: Expr
    cells: tuple[Key | None, ...] = ()
    """If it changes only some cells of a table, the keys that read them. None stands for every value of its key."""


class Block(Statement):
    name: str
    body: tuple[Statement, ...]
    parents: tuple[Name, ...] = ()

    def all(self, kind: type[T]) -> list[T]:
        return [statement for statement in self.body if isinstance(statement, kind)]

    def first(self, kind: type[T]) -> T | None:
        return next(iter(self.all(kind)), None)


class Product(Block):
    pass


class Margin(Block):
    scenarios: Scenarios | None = None
    """A named set of scenarios is a margin that also replaces the scenario axis."""


class Treaty(Block):
    covers: tuple[Name, ...]


class Namespace(Block):
    """What `block` defines: values under one name, with no points or cash flow of their own."""


class Template(Block):
    """Statements that are worked out only in the blocks that extend them."""


class Spec(Block):
    """A whole file. Its name is empty."""

    quoted: tuple[str, ...] = ()
    """All that it writes in quotes, which gives the labels of its data their spelling."""
