"""What the compiler is told of a spec's data, which it never reads itself."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

KeyValues = tuple[float, ...] | tuple[str, ...]


class KeyShape(NamedTuple):
    name: str
    takes_labels: bool
    why_not_numbers: str | None
    """Where the table holds a label, if a number cannot serve as this key."""
    values: KeyValues | None
    """Sorted numbers, or labels in the table's order. None if some keys are ranges."""
    takes_dates: bool = False


class TableShape(NamedTuple):
    keys: tuple[KeyShape, ...]
    holds_labels: bool


class Catalogue(Protocol):
    @property
    def shapes(self) -> Mapping[str, TableShape]:
        """A table that could not be read is left out."""

    def distinct(self, column: str) -> KeyValues | None:
        """The values in a column of points, or None if it could not be read."""
