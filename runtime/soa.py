"""Tables of the Society of Actuaries: the XTbML files that pymort installs, and a user's own XTbML or CSV export."""

import csv
import io
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import ThieleError, fault
from thiele.runtime.files import read_bytes
from thiele.runtime.imports import package_folder
from thiele.runtime.tables import KeyColumn, Table

Keys = tuple[int, ...]
_LARGEST_KEY = 3_000


@dataclass
class _Part:
    axes: tuple[str, ...]
    cells: dict[Keys, float | None]

    def add(self, keys: Keys, text: str | None) -> None:
        if keys in self.cells or any(abs(key) > _LARGEST_KEY for key in keys):
            raise ValueError(f"the key {list(keys)} is given twice, or is out of all range")
        self.cells[keys] = _rate(text)

    def keys(self, axis: int) -> list[int]:
        return sorted({keys[axis] for keys in self.cells})


def _axis_names(names: list[str]) -> tuple[str, ...]:
    return tuple(name.strip().lower().replace("duation", "duration") for name in names if name.strip())


def _rate(text: str | None) -> float | None:
    if not (text or "").strip():
        return None
    if not math.isfinite(rate := float(text or "")):
        raise ValueError(f"{text} is not a rate")
    return rate


def _unscaled(factor: str | None) -> None:
    if _rate(factor):
        raise ValueError(f"it has a scaling factor of {factor}, whose meaning the SOA does not document")


def _xml_part(element: Any) -> _Part:
    _unscaled(element.findtext("MetaData/ScalingFactor"))
    part = _Part(_axis_names([axis.findtext("AxisName", "") for axis in element.iter("AxisDef")]), {})
    for outer in element.findall("Values/Axis"):
        row = (int(outer.get("t", "")),) if outer.find("Axis") is not None else ()
        for cell in outer.iter("Y"):
            part.add((*row, int(cell.get("t", ""))), cell.text)
    return part


def _from_xml(data: bytes) -> tuple[str, list[_Part]]:
    root = ElementTree.fromstring(data)
    return root.findtext("ContentClassification/TableName", ""), [
        _xml_part(element) for element in root.findall("Table")
    ]


def _from_export(data: bytes) -> tuple[str, list[_Part]]:
    """The site's CSV has labelled rows about each part, and then its grid."""
    title, parts, columns = "", list[_Part](), None
    for label, *fields in filter(any, csv.reader(io.StringIO(data.decode("cp1252", errors="replace"), newline=""))):
        label = label.strip()
        if label.startswith("Table #"):
            columns = None
        elif label.endswith("Table Name:"):
            title = fields[0]
        elif label == "Scaling Factor:":
            _unscaled(fields[0])
        elif label.endswith("->AxisName:"):
            parts.append(_Part(_axis_names(fields), {}))
        elif label == "Row\\Column":
            columns = [int(field) for field in fields if field.strip()]
        elif columns is not None:
            if any(field.strip() for field in fields[len(columns) :]):
                raise ValueError(f"row {label} has more values than there are columns")
            for column, field in zip(columns, fields, strict=False):
                parts[-1].add((int(label), column)[: len(parts[-1].axes)], field)
    return title, parts


def is_soa_file(path: Path) -> bool:
    start = read_bytes(path, None)[:200] if path.is_file() else b""
    return path.suffix.lower() == ".xml" or b"Table Name:" in start


def installed_path(statement: st.SoaTable) -> Path:
    path = package_folder("pymort", statement.span) / "table_xml" / f"t{statement.identity}.xml"
    if not path.is_file():
        raise fault(f"there is no SOA table {statement.identity}", statement.span, "tables are listed at mort.soa.org")
    return path


def soa_table(name: str, statement: st.SoaTable, path: Path) -> Table:
    data = read_bytes(path, statement.span)
    which = f"SOA table {statement.identity}" if path.parent.name == "table_xml" else str(path)
    try:
        title, parts = _from_export(data) if b"Table Name:" in data[:200] else _from_xml(data)
        if not parts or not all(any(rate is not None for rate in part.cells.values()) for part in parts):
            raise ValueError("it has a part with no rates" if parts else "it holds no table")
    except (ElementTree.ParseError, DefusedXmlException, ValueError, LookupError, csv.Error) as error:
        raise fault(f"{which} is neither sound XTbML nor the SOA's CSV export", statement.span, str(error)) from None

    def unclear(reason: str) -> ThieleError:
        advice = 'save the rates that you need as CSV, and read them with: table name[keys] from "file.csv"'
        return fault(f"{which} ({title.strip()}) cannot be read: {reason}", statement.span, advice)

    layout = [part.axes for part in parts]
    if any(len(keys) != len(part.axes) for part in parts for keys in part.cells):
        raise unclear("its file does not say whether its rows are issue ages or attained ages")
    if layout not in ([("age", "duration")], [("age", "duration"), ("age",)]):
        if len(parts) > 1:
            raise unclear(f"it has {len(parts)} parts, which are not a select table and its ultimate")
        return _table(name, statement, parts[0].axes, parts[0].cells, {})
    years = parts[0].keys(1)
    if years[0] > 1:
        raise unclear(f"its durations start at {years[0]}")
    if len(parts) == 2 and parts[1].keys(0) == parts[0].keys(0) and parts[0].cells[max(parts[0].cells)] is not None:
        raise unclear("its file does not say whether its ultimate rates are by issue age or attained age")
    select: dict[Keys, float | None] = {
        (age, year + 1 - years[0]): rate for (age, year), rate in parts[0].cells.items()
    }
    ultimate = {age: rate for part in parts[1:] for (age,), rate in part.cells.items() if rate is not None}
    return _table(name, statement, ("issue_age", "policy_year"), select, ultimate)


def _table(
    name: str,
    statement: st.SoaTable,
    key_names: tuple[str, ...],
    cells: dict[Keys, float | None],
    ultimate: dict[int, float],
) -> Table:
    filled = {keys: rate for keys, rate in cells.items() if rate is not None}
    rows = dict.fromkeys(cells, -1) | {keys: cell for cell, keys in enumerate(filled)}
    select_years = max(keys[-1] for keys in cells)
    youngest = min(keys[0] for keys in cells)
    for cell, age in enumerate(ultimate, start=len(filled)):
        rows.update({(issue_age, age - issue_age + 1): cell for issue_age in range(youngest, age - select_years + 1)})
    keys = [KeyColumn.of_numbers(key, column) for key, column in zip(key_names, zip(*rows, strict=True), strict=True)]
    names = [[str(key) for key in keys] for keys in filled] + [["ultimate", str(age)] for age in ultimate]
    values = np.array([*filled.values(), *ultimate.values()])
    return Table(name, statement, keys, values, np.array(list(rows.values())), cell_names=names)
