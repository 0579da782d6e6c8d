"""What a report says, apart from whether it becomes a page or a workbook."""

import datetime
from dataclasses import dataclass, field
from typing import NamedTuple

from thiele.cli.reports.layout import Grid


class Flows(NamedTuple):
    """A chart of its panel's table, whose columns are the year, each income, each outgo and their balance."""

    incomes: int


class Changes(NamedTuple):
    """A bar for each row of its panel's table but the first, which they are measured from."""

    column: int


class Bar(NamedTuple):
    label: str
    start: float
    end: float
    is_level: bool
    """Whether it is the opening or the closing value, and so stands on 0."""
    figure: str


class Waterfall(NamedTuple):
    bars: list[Bar]
    cut_at: float
    """Where the axis starts. That is not 0 if the moves would then be too small to see."""
    in_percent: bool


@dataclass
class Panel:
    title: str
    charts: list[str] = field(default_factory=list)
    """As SVG, and so only for a page."""
    tables: list[Grid] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    drawing: Flows | Changes | Waterfall | None = None
    """A chart that a page and a workbook each draw in their own way."""
    sentences: list[str] = field(default_factory=list)
    """Its text, where that is more than a note on a table."""
    is_small: bool = False
    """Whether it may share the width of a page with its neighbours."""


class Section(NamedTuple):
    title: str
    panels: list[Panel]


class Heading(NamedTuple):
    title: str
    dated: str
    """The valuation date in words, if there is one."""
    details: str


HEADLINE, WARNINGS = "Headline results", "Warnings"


def in_words(date: str) -> str:
    day = datetime.date.fromisoformat(date)
    return f"{day.day} {day:%B} {day.year}"
