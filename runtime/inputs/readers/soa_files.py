"""The parts of an SOA table, from its XTbML file or the site's CSV or Excel export."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from thiele.dsl.diagnostics import fault
from thiele.dsl.source import Span
from thiele.runtime.inputs.readers.decoding import decode
from thiele.runtime.inputs.readers.files import read_bytes
from thiele.runtime.inputs.readers.workbooks import is_workbook, only_sheet_rows

Keys = tuple[int, ...]

MOST_BYTES = 50_000_000
_LARGEST_KEY = 3_000


@dataclass
class Part:
    description: str
    axes: tuple[str, ...] = ()
    """As declared, which may be more than the cells have."""
    cells: dict[Keys, float | None] = field(default_factory=dict)

    def add(self, keys: Keys, text: str | None) -> None:
        if keys in self.cells or any(abs(key) > _LARGEST_KEY for key in keys):
            raise ValueError(f"the key {list(keys)} is given twice, or is out of all range")
        self.cells[keys] = _rate(text)

    @property
    def key_names(self) -> tuple[str, ...]:
        return self.axes[: len(next(iter(self.cells)))]

    def keys(self, axis: int) -> list[int]:
        return sorted({keys[axis] for keys in self.cells})


@dataclass
class SoaFile:
    title: str
    content: str
    parts: list[Part]


def _axis_names(names: Iterable[str]) -> tuple[str, ...]:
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


def _xml_part(element: Any) -> Part:
    _unscaled(element.findtext("MetaData/ScalingFactor"))
    axes = _axis_names(axis.findtext("AxisName", "") for axis in element.iter("AxisDef"))
    part = Part(element.findtext("MetaData/TableDescription", "").strip(), axes)
    for outer in element.findall("Values/Axis"):
        row = (int(outer.get("t", "")),) if outer.find("Axis") is not None else ()
        for cell in outer.iter("Y"):
            part.add((*row, int(cell.get("t", ""))), cell.text)
    return part


def _from_xml(data: bytes) -> SoaFile:
    root = ElementTree.fromstring(data, forbid_dtd=True)
    title, content = (root.findtext(f"ContentClassification/{tag}", "").strip() for tag in ("TableName", "ContentType"))
    return SoaFile(title, content, [_xml_part(element) for element in root.findall("Table")])


def _from_export(rows: Iterable[list[str]]) -> SoaFile:
    """An export has labelled rows about each part, and then its grid."""
    found, columns = SoaFile("", "", []), None
    for label, *fields in ([cell.strip() for cell in row] for row in rows if any(row)):
        if label.startswith("Table #"):
            found.parts.append(Part(""))
            columns = None
        elif label in ("Table Name:", "Content Type:"):
            setattr(found, "title" if label == "Table Name:" else "content", fields[0])
        elif label == "Table Description:" and found.parts:
            found.parts[-1].description = fields[0]
        elif label == "Scaling Factor:":
            _unscaled(fields[0])
        elif label.endswith("->AxisName:"):
            found.parts[-1].axes = _axis_names(fields)
        elif label == "Row\\Column":
            columns = [int(cell) for cell in fields if cell]
        elif columns is not None:
            if any(fields[len(columns) :]):
                raise ValueError(f"row {label} has more values than there are columns")
            for column, cell in zip(columns, fields, strict=False):
                found.parts[-1].add((int(label), column)[: len(found.parts[-1].axes)], cell)
    return found


def _export_rows(data: bytes, path: Path, span: Span | None) -> list[list[str]] | None:
    if is_workbook(data):
        rows = only_sheet_rows(data, str(path), span)
    elif b"TableName:" in data[:200].replace(b"\0", b"").replace(b" ", b""):
        rows = list(csv.reader(io.StringIO(decode(data, str(path), span))))
    else:
        return None
    return rows if rows and rows[0][:1] == ["Table Name:"] else None


def is_soa_file(path: Path, span: Span | None) -> bool:
    return path.suffix.lower() == ".xml" or _export_rows(read_bytes(path, span), path, span) is not None


def read_soa_file(path: Path, span: Span | None) -> SoaFile:
    data = read_bytes(path, span, MOST_BYTES)
    try:
        rows = _export_rows(data, path, span)
        found = _from_xml(data) if rows is None else _from_export(rows)
        for part in found.parts:
            sizes = {len(keys) for keys in part.cells}
            if len(sizes) != 1 or not 0 < min(sizes) <= len(part.axes):
                raise ValueError("it has a part with no rates, or whose rates do not fit its axes")
        if not found.parts:
            raise ValueError("it holds no table")
    except (ElementTree.ParseError, DefusedXmlException, ValueError, LookupError, csv.Error) as error:
        raise fault(f"{path} is neither sound XTbML nor an export of the SOA's", span, str(error)[:200]) from None
    return found
