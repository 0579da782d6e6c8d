"""Gives one spelling to labels that differ only in letter case or spaces."""

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress

import polars as pl

_MOST_RESPELLED = 100_000
"""A column with more labels than this holds identifiers, and is left as it is."""
_OTHER_CODE_PAGES = (*(f"cp{n}" for n in (437, 850, 874, 932, 936, 949, 950, *range(1250, 1259))), "mac_roman")


def _loosely(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def _misread(label: str) -> Iterator[str]:
    """What a label becomes if it is saved in another code page, which no file shows, and read as Windows-1252."""
    for page in _OTHER_CODE_PAGES:
        with suppress(UnicodeError):
            yield label.encode(page).decode("cp1252")


class Spellings:
    """A label takes the spelling that the spec gives it, or else the first that any file does."""

    def __init__(self, written: Iterable[str]) -> None:
        self._exact = dict.fromkeys(written)
        self.garbled = sorted(
            {each for label in self._exact if not label.isascii() for each in _misread(label)} - {*self._exact}
        )
        self._loose: dict[str, list[str]] = {}
        for label in self._exact:
            self._loose.setdefault(_loosely(label), []).append(label)

    def _spelled(self, label: str) -> str:
        known = [label] if label in self._exact else self._loose.setdefault(_loosely(label), [label])
        return known[0] if len(known) == 1 else label

    def of(self, text: pl.Series) -> pl.Series:
        distinct = text.drop_nulls().unique(maintain_order=True)
        changes = (
            {label: new for label in distinct if (new := self._spelled(label)) != label}
            if len(distinct) <= _MOST_RESPELLED
            else {}
        )
        return text.replace(changes) if changes else text
