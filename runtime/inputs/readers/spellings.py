"""Gives one spelling to labels that differ only in letter case or spaces."""

import unicodedata
from collections.abc import Iterable

import polars as pl

from thiele.runtime.inputs.readers.code_pages import misreadings

_MOST_RESPELLED = 100_000
"""A column with more labels than this holds identifiers, and is left as it is."""


def loosely(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


class Spellings:
    """A label takes the spelling that the spec gives it, or else the first that any file does."""

    def __init__(self, written: Iterable[str]) -> None:
        self._exact = dict.fromkeys(written)
        self.garbled: dict[str, tuple[str, str]] = {}
        """What the spec's labels become when read in the wrong code page, each with the label and its page."""
        for label in (label for label in self._exact if not label.isascii()):
            for page, misread in misreadings(label):
                if misread not in self._exact:
                    self.garbled.setdefault(misread, (label, page))
        self._loose: dict[str, list[str]] = {}
        for label in self._exact:
            self._loose.setdefault(loosely(label), []).append(label)

    def is_in_spec(self, label: str) -> bool:
        return any(each in self._exact for each in self._loose.get(loosely(label), ()))

    def _spelled(self, label: str) -> str:
        known = [label] if label in self._exact else self._loose.setdefault(loosely(label), [label])
        return known[0] if len(known) == 1 else label

    def of(self, text: pl.Series) -> pl.Series:
        distinct = text.drop_nulls().unique(maintain_order=True)
        changes = (
            {label: new for label in distinct if (new := self._spelled(label)) != label}
            if len(distinct) <= _MOST_RESPELLED
            else {}
        )
        return text.replace(changes) if changes else text
