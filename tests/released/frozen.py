"""Finds the files of each release, and says what it means to have kept what they hold."""

import csv
import hashlib
import json

import numpy as np
import openpyxl
import polars as pl

from tests.helpers import ROOT, close

RELEASES = sorted(folder for folder in (ROOT / "tests" / "released").glob("[0-9]*") if folder.is_dir())
MANIFEST = "SHA256SUMS"
CORRECTED = ".corrected"
_ANY_TEXT = "any text"


def name_of(path):
    return path.relative_to(ROOT / "tests" / "released").as_posix()


def specs(release, *kinds):
    """A spec under `parts` is only imported."""
    found = (path for kind in kinds for path in (release / kind).rglob("*.thiele"))
    return sorted(path for path in found if path.parent.name != "parts")


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def checksums(release):
    files = (path for path in release.rglob("*") if path.is_file() and path.suffix != CORRECTED)
    return {path.relative_to(release).as_posix(): sha256(path) for path in files if path.name != MANIFEST}


def assert_kept(today, then, where="", rel=1e-9):
    """Objects may have gained keys. All else has the same type and value."""
    assert type(today) is type(then), f"{where} was {then!r}, and is {today!r}"
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in today, f"{where} has lost {key!r}"
            assert_kept(today[key], value, f"{where}/{key}", rel)
    elif _holds_only_floats(then):
        assert _holds_only_floats(today), f"{where} was {then!r}, and is {today!r}"
        try:
            close(today, then, rel)
        except AssertionError as error:
            error.add_note(f"at {where}")
            raise
    elif isinstance(then, list):
        assert len(today) == len(then), f"{where} was {then!r}, and is {today!r}"
        for place, (one, other) in enumerate(zip(today, then, strict=True)):
            assert_kept(one, other, f"{where}/{place}", rel)
    else:
        assert today == then, f"{where} was {then!r}, and is {today!r}"


def _holds_only_floats(value):
    cells = np.array(value, dtype=object).ravel()
    return cells.size > 0 and all(isinstance(cell, float) for cell in cells)


def opened(path):
    """What a saved file promises, in a form for `assert_kept`."""
    match path.suffix:
        case ".json":
            return promised(read_json(path))
        case ".csv":
            with path.open(encoding="utf-8", newline="") as file:
                header, *rows = csv.reader(file)
            return {"header": header, "columns": [[_cell(text) for text in each] for each in zip(*rows, strict=True)]}
        case ".parquet":
            frame = pl.read_parquet(path)
            columns = [column.to_list() for column in frame.iter_columns()]
            return {"header": frame.columns, "types": [str(kind) for kind in frame.dtypes], "columns": columns}
        case ".xlsx":
            return {sheet.title: _sheet(sheet) for sheet in openpyxl.load_workbook(path)}
    raise ValueError(f"nothing opens {path.name}")


def _cell(text):
    """A whole number stays text, so that a step of 1 cannot become 1.0."""
    try:
        return text if text.lstrip("-").isdecimal() else float(text)
    except ValueError:
        return text


def promised(value, key=None):
    """A document with only the type of what a release may change: versions, wording, and the library's own text."""
    if key in ("versions", "flags"):
        return {name: type(text) for name, text in value.items()}
    if key == "warnings":
        return {"holds": {type(text).__name__: True for text in value}, "type": type(value)}
    if isinstance(value, dict):
        if str(value.get("path")).startswith("library/"):
            return value | {"sha256": len(value["sha256"])}
        return {name: promised(each, name) for name, each in value.items()}
    return [promised(each) for each in value] if isinstance(value, list) else value


def _sheet(sheet):
    """Columns go by their headers, and the lines of an audit record by their items, so that either may be added."""
    _title, _gap, header, *rows = sheet.iter_rows(values_only=True)
    if sheet.title.lower().endswith("audit"):
        items = {}
        for item, value, *_ in rows:
            is_free = item.startswith(("version of ", "SHA-256 of library/")) or item == "warning"
            items[item] = _ANY_TEXT if is_free else [*items.get(item, []), value]
        return items
    return {
        name: [_workbook_cell(cell, is_wording=name in ("flag", "note", "cause")) for cell in column]
        for name, *column in zip(header, *rows, strict=True)
    }


def _workbook_cell(cell, is_wording):
    # A workbook has one type of number, which is read as an int when it happens to be whole.
    return float(cell) if isinstance(cell, int) else _ANY_TEXT if cell and is_wording else cell
