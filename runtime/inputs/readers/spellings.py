"""Gives one spelling to labels that differ only in letter case or spaces."""

import unicodedata
from collections.abc import Iterable

import polars as pl

from thiele.runtime.inputs.readers.code_pages import misreadings

_MOST_RESPELLED = 100_000
"""A column with more labels than this holds identifiers, and is left as it is."""
_FEWEST_IDENTIFIERS = 20
"""So many rows with no label twice are no classes."""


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
        self._apart: set[str] = set()
        """The loose forms that several identifiers share."""

    def is_in_spec(self, label: str) -> bool:
        return loosely(label) in self._in_spec

    def of(self, text: pl.Series, are_identifiers: bool = False) -> pl.Series:
        """Identifiers that differ only in case, as aB1 and Ab1, stay apart in this file and in each later one."""
        is_long = len(text) > _MOST_RESPELLED and count_roughly(text) > 2 * _MOST_RESPELLED
        distinct = text.drop_nulls() if is_long else text.drop_nulls().unique(maintain_order=True)
        if are_identifiers or len(distinct) > _MOST_RESPELLED or len(distinct) == len(text) >= _FEWEST_IDENTIFIERS:
            self._apart.update(map(loosely, alike_but_for_case(distinct)))
        if len(distinct) > _MOST_RESPELLED:
            return text
        first = pl.Series(
            list(map(self._first.setdefault, _loose_forms(distinct), distinct.to_list())), dtype=pl.String
        )
        differs = first != distinct
        changes = {
            label: new
            for label, new in zip(distinct.filter(differs), first.filter(differs), strict=True)
            if label not in self._exact
            and len(self._in_spec.get(loose := loosely(label), ())) < 2
            and loose not in self._apart
        }
        return text.replace(changes) if changes else text


def alike_but_for_case(labels: pl.Series) -> pl.Series:
    """Each label that another differs from only in its letter case."""
    labels = labels.drop_nulls()
    if (labels.str.to_uppercase() == labels).all():
        return labels.clear()
    distinct = labels.unique(maintain_order=True)
    return distinct.filter(distinct.str.to_lowercase().is_duplicated())


def _loose_forms(labels: pl.Series) -> list[str]:
    """As `loosely` gives them. Plain ones, as policy numbers are, need no call of it."""
    forms: list[str] = labels.str.to_lowercase().to_list()
    for place in labels.str.contains("[^!-~]").arg_true():
        forms[place] = loosely(labels[place])
    return forms
