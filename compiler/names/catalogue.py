"""What the compiler is told of a spec's data, which it never reads itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from thiele.dsl import statements as st
from thiele.dsl.source import Span

KeyValues = tuple[float, ...] | tuple[str, ...]


class KeyShape(NamedTuple):
    name: str
    takes_labels: bool
    why_not_numbers: str | None
    """Where the table holds a label, if a number cannot serve as this key."""
    values: KeyValues | None
    """Sorted numbers, or labels in the table's order. None if some keys are ranges."""
    takes_dates: bool = False
    ends: tuple[float, float] | None = None
    """The least and the greatest number that any row serves. They may be infinite."""


class TableShape(NamedTuple):
    keys: tuple[KeyShape, ...]
    holds_labels: bool
    name: str
    """For messages. A table that answers a question has the name of the one that it is about."""


@dataclass(frozen=True)
class Presence:
    """True for the keys at which a table of data has a value of its own."""

    table: str


@dataclass(frozen=True)
class Marks:
    """True for the keys that lead to the same cells as these do. None stands for every value of its key."""

    table: str
    cells: tuple[st.Key | None, ...]


class Marked(NamedTuple):
    """What some marks come to."""

    cells: frozenset[int]
    reach: tuple[tuple[float, float] | None, ...]
    """For each key that is named by numbers: the least and the greatest number that its rows serve."""


@dataclass(frozen=True)
class Listing:
    """True for some values of one key of a derived table."""

    table: str
    key: str
    keys: KeyValues
    span: Span
    gives_bands: bool = False
    """If so, the values are sorted, and it gives the last of them that a key has reached."""


Question = Presence | Marks | Listing


class Catalogue(Protocol):
    @property
    def shapes(self) -> Mapping[str, TableShape]:
        """A table that could not be read is left out."""

    def distinct(self, column: str) -> KeyValues | None:
        """The values in a column of points, or None if it could not be read."""

    def answer(self, question: Question) -> str:
        """The name of a table of data that answers it, which no spec can name and no margin can change."""

    def marked(self, marks: Marks) -> Marked: ...
