"""Finds the cells of a table that a caller's labels stand for."""

import datetime
import math
import re
import warnings
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cache
from numbers import Number
from typing import Any, NoReturn

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.timeline import day_number
from thiele.dsl.diagnostics import Diagnostic, ThieleWarning, counted, did_you_mean, listed, plain_number, wrong_call
from thiele.dsl.numbers import read_number
from thiele.internal.labelled import BY_POSITION, Entries, column_names
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.tables import OTHERWISE, Table

_MOST_SHOWN = 8
_MOST_SEARCHED = 10_000
"""For a suggestion."""
_READING = {"text": pl.String, "low": pl.Float64, "high": pl.Float64}

Places = NDArray[np.int64]


def _reading(label: Any) -> tuple[str, float | None, float | None]:
    """A label as text, and as the numbers from which and to which it runs, if it is a number, a date or a range."""
    if isinstance(label, np.generic):
        label = (label.astype("datetime64[D]") if isinstance(label, np.datetime64) else label).item()
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(label, bool):
            return str(label).lower(), float(label), float(label)
        if isinstance(label, Number) and math.isfinite(number := float(str(label))):
            return str(label) if isinstance(label, int) else plain_number(number), number, number
        if isinstance(label, datetime.date):
            label = datetime.date(label.year, label.month, label.day).isoformat()
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text := str(label).strip()):
            day = float(day_number(datetime.date.fromisoformat(text)))
            return text, day, day
        first, dots, last = (part.strip() for part in text.partition(".."))
        low, high = read_number(first), math.inf if dots and not last else read_number(last or first)
        if low is not None and high is not None and low <= high:
            return text, low, high
    return str(label).strip(), None, None


def _readings(labels: Sequence[Any]) -> pl.DataFrame:
    read = cache(_reading)
    found = [read(label if isinstance(label, Hashable) else str(label)) for label in labels]
    return pl.DataFrame(found, _READING, orient="row")


def _own(key: KeyColumn) -> pl.DataFrame:
    """The entry of each row."""
    high = np.where(key.stops_short & np.isfinite(key.high), np.nextafter(key.high, -np.inf), key.high)
    entries = pl.DataFrame([list(key.texts), key.low, high], _READING, orient="col").fill_nan(None)
    return entries[key.entries]


def _filling_bands(labels: pl.DataFrame) -> pl.DataFrame:
    """18..44 is how a user writes the band from 18 up to 45."""
    low, high = labels["low"].to_numpy(), labels["high"].to_numpy()
    is_whole_range = (low < high) & np.isfinite(high) & (high == np.floor(high))
    return labels.with_columns(
        high=pl.Series(np.where(is_whole_range, np.nextafter(high + 1, high), high)).fill_nan(None)
    )


def _numbered(readings: pl.DataFrame, name: str) -> tuple[pl.DataFrame, pl.Series]:
    """The distinct readings, and the number of each row's."""
    distinct = readings.unique(maintain_order=True).with_row_index(name)
    return distinct, readings.join(distinct, on=list(_READING), nulls_equal=True, maintain_order="left")[name]


def _pairs(labels: pl.DataFrame, own: pl.DataFrame) -> pl.DataFrame:
    """A label reaches an entry of the same text, a range that holds its number, and whatever its own range holds."""
    low, high, own_low, own_high = pl.col("low"), pl.col("high"), pl.col("low_right"), pl.col("high_right")
    found = [
        labels.join(own, on="text"),
        labels.join(own, on=["low", "high"]),
        labels.filter(low == high).join_where(own.filter(low < high), own_low <= low, high <= own_high),
        labels.filter(low < high).join_where(own, low <= own_low, own_high <= high),
    ]
    return pl.concat(each.select("label", "own") for each in found).unique()


def _refuse_split(table: Table, labels: pl.DataFrame, own: pl.DataFrame) -> None:
    """A range that is not one of the table's own must not end inside one."""
    low, high, own_low, own_high = pl.col("low"), pl.col("high"), pl.col("low_right"), pl.col("high_right")
    ranges = labels.filter(low < high).join(own, on=["low", "high"], how="anti").join(own, on="text", how="anti")
    met = ranges.join_where(own, own_low <= high, low <= own_high).filter((own_low < low) | (high < own_high))
    if len(met):
        message = f"the label {met['text'][0]} holds only part of {met['text_right'][0]}, one cell of '{table.name}'"
        raise wrong_call(message, "to split that cell, give the table other rows, with inputs=")


def _by_name(table: Table, given: list[pl.DataFrame]) -> pl.DataFrame:
    """The cells that have a name of their own, as a select table's ultimate rates do."""
    texts = {f"key {place}": readings["text"] for place, readings in enumerate(given)}
    entries, names = pl.DataFrame(texts).with_row_index("entry"), []
    if any(each.is_in(["ultimate", OTHERWISE]).any() for each in texts.values()):
        names = [
            (cell, *keys) for cell, keys in enumerate(table.cell_keys()) if "ultimate" in keys or cell == table.fallback
        ]
    cells = pl.DataFrame(names, {"cell": pl.Int64, **dict.fromkeys(texts, pl.String)}, orient="row")
    *firsts, last = texts
    # The last key of an ultimate rate is an age, which a range may hold.
    ranges = entries.with_columns(given[-1].select("low", "high")).drop(last).drop_nulls()
    ages = cells.select("cell", *firsts, age=pl.col(last).cast(pl.Float64, strict=False))
    held = ranges.join(ages, on=firsts).filter(pl.col("age").is_between("low", "high")) if firsts else None
    found = [entries.join(cells, on=list(texts)), *([] if held is None else [held])]
    return pl.concat(each.select("entry", "cell") for each in found)


def cells_of(table: Table, entries: Entries, is_blank: NDArray[np.bool_]) -> tuple[Places, Places]:
    """Each entry with each cell that it reaches, in order of the cells. A blank entry need reach none."""
    given = [_readings(labels) for labels in entries.keys]
    reached = pl.DataFrame({"entry": pl.arange(len(entries.values), dtype=pl.UInt32, eager=True)})
    rows, numbers, pairs = {"cell": pl.Series(table.cells, dtype=pl.Int64)}, {}, {}
    for place, (key, readings) in enumerate(zip(table.keys, given, strict=True)):
        labels, numbers[str(place)] = _numbered(readings, "label")
        labels = _filling_bands(labels) if key.stops_short else labels
        own, rows[str(place)] = _numbered(_own(key), "own")
        _refuse_split(table, labels, own)
        pairs[str(place)] = _pairs(labels, own)
    reached = reached.with_columns(**numbers)
    if len(repeats := reached.filter(~pl.struct(*numbers).is_first_distinct())):
        raise wrong_call(f"the label {entries.label(repeats['entry'][0])} is given twice for table '{table.name}'")
    for name, matches in pairs.items():
        reached = reached.join(matches, left_on=name, right_on="label").drop(name).rename({"own": name})
    reached = reached.join(pl.DataFrame(rows).filter(pl.col("cell") >= 0), on=list(pairs)).select("entry", "cell")
    found = pl.concat([reached, _by_name(table, given)]).unique().sort("cell", "entry")
    places, cells = (found[name].to_numpy().astype(np.int64) for name in ("entry", "cell"))
    is_lost = ~is_blank
    is_lost[places] = False
    if is_lost.any():
        lost = int(np.argmax(is_lost))
        known = [numbers[name][lost] in matches["label"] for name, matches in pairs.items()]
        _refuse_unknown(table, entries, lost, known, int(is_lost.sum()))
    if entries.may_be_rows and not entries.is_numbered:
        _doubt_row_numbers(table, entries, places, cells)
    return places, cells


def _doubt_row_numbers(table: Table, entries: Entries, places: Places, cells: Places) -> None:
    """Filtering a frame leaves its rows' numbers as labels, and they may pass for keys."""
    rows = np.array(entries.keys[0])
    if not len(rows) or rows.min() < 0 or rows.max() >= len(table.values) or np.array_equal(rows[places], cells):
        return
    (key,) = column_names(table)
    message = f"the labels for '{table.name}' have no name, and could be its {key} or the numbers of a frame's rows"
    remedy = f'give the frame with its column {key}; or, if they are keys, name them: .rename_axis("{key}")'
    if entries.is_column:
        raise wrong_call(message, remedy)
    warnings.warn(
        ThieleWarning(str(Diagnostic(f"{message}; they are read as keys", None, (remedy,), "warning"))), stacklevel=2
    )


def _refuse_unknown(table: Table, entries: Entries, entry: int, known: list[bool], count: int) -> NoReturn:
    notes: list[str] = []
    for key, labels, is_known in zip(table.keys, entries.keys, known, strict=True):
        if not is_known:
            texts = list(dict.fromkeys(key.texts[:_MOST_SEARCHED]))
            guess = () if key.is_numeric else did_you_mean(str(labels[entry]), texts)
            shown = listed(texts) if len(texts) <= _MOST_SHOWN else f"{', '.join(texts[:3])}, ..., {key.texts[-1]}"
            notes += guess or [f"its key '{key.name}' has {shown}"]
    if count > 1:
        notes.append(f"there are {counted(count, 'such label')}")
    if entries.is_numbered:
        notes.append(BY_POSITION)
    raise wrong_call(f"table '{table.name}' has no cell {entries.label(entry)}", *notes)
