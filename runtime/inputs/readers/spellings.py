"""Gives one spelling to labels that differ only in letter case or spaces."""

import unicodedata
from collections.abc import Iterable

import polars as pl

from thiele.runtime.inputs.readers.code_pages import misreadings

_MOST_RESPELLED = 100_000
"""A column with more labels than this holds identifiers, and is left as it is."""


def loosely(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def count_roughly(labels: pl.Series) -> int:
    """How many are distinct, to a few percent."""
    return int(labels.to_frame().select(pl.first().approx_n_unique()).item())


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
        self._in_spec: dict[str, list[str]] = {}
        for label in self._exact:
            self._in_spec.setdefault(loosely(label), []).append(label)
        self._first = {loose: labels[0] for loose, labels in self._in_spec.items()}
        """The spelling of each label so far, by its loose form."""

    def is_in_spec(self, label: str) -> bool:
        return loosely(label) in self._in_spec

    def of(self, text: pl.Series) -> pl.Series:
        if len(text) > _MOST_RESPELLED and count_roughly(text) > 2 * _MOST_RESPELLED:
            return text
        distinct = text.drop_nulls().unique(maintain_order=True)
        if len(distinct) > _MOST_RESPELLED:
            return text
        first = pl.Series(
            list(map(self._first.setdefault, _loose_forms(distinct), distinct.to_list())), dtype=pl.String
        )
        differs = first != distinct
        changes = {
            label: new
            for label, new in zip(distinct.filter(differs), first.filter(differs), strict=True)
            if label not in self._exact and len(self._in_spec.get(loosely(label), ())) < 2
        }
        return text.replace(changes) if changes else text


def _loose_forms(labels: pl.Series) -> list[str]:
    """As `loosely` gives them. Plain ones, as policy numbers are, need no call of it."""
    forms: list[str] = labels.str.to_lowercase().to_list()
    for place in labels.str.contains("[^!-~]").arg_true():
        forms[place] = loosely(labels[place])
    return forms
