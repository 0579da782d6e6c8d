"""The statements that belong in a product: its points, cover, states and decrements."""

from typing import Literal, Self

from pydantic import FiniteFloat, model_validator

from thiele.dsl.diagnostics import listed
from thiele.dsl.expressions import Binder, Expr, Name, Syntax
from thiele.dsl.statement_base import Definition, Statement, Unit, read_date
from thiele.dsl.table_statements import FirstYear, TableOptions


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
