"""What an .xlsx file says that its reader does not pass on, and the mending of its sheets for that reader."""

import io
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache, cached_property
from itertools import islice
from operator import itemgetter
from typing import Any

from defusedxml import ElementTree

from thiele.dsl.table_statements import Corners, column_number
from thiele.runtime.inputs.readers.grids import UNCALCULATED, column_letters

# Scanning a large sheet with an XML parser would take several times as long as reading it does.
_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^<>]*?)?(?:/>|>(.*?)</\1c>)", re.S)
_ROW_OR_CELL = re.compile(rb"<(?:\w+:)?(row|c)(?=[\s/>])([^<>]*)>")
_UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?=[\s/>])(?![^<>]*\sr=)")
_FILLED_PLACE = re.compile(rb"""c\s(?:[^<>]*?\s)?r=["']([A-Za-z]{1,6})(\d{1,12})[^<>]*(?<!/)>(?!\s*</)""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row(\s[^<>]*?\bhidden=["'](?:1|true)["'][^<>]*)>""")
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(["'])""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*)?(?<!/)>([^<]*)<")
_SHARED_STRING = re.compile(rb"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,9})<""")
_PERCENT_FORMATS = ("9", "10")
_TOP_CELLS = 5_000
_TRUE = ("1", "true")


@cache
def _attribute_pattern(name: bytes) -> re.Pattern[bytes]:
    return re.compile(rb"""\s%b=["']([^"']*)""" % name)


def _attribute(attributes: bytes | None, name: bytes) -> str:
    match = _attribute_pattern(name).search(attributes or b"")
    return match[1].decode() if match else ""


def _place(attributes: bytes | None) -> tuple[int, int]:
    """A cell's row and column."""
    reference = _attribute(attributes, b"r")
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]), column_number(letters[:6])


def _text_cell(cell: re.Match[bytes], text: str) -> bytes:
    prefix, reference = cell[1].decode(), _attribute(cell[2], b"r")
    return f'<{prefix}c r="{reference}" t="str"><{prefix}v>{text}</{prefix}v></{prefix}c>'.encode()


def _with_places(xml: bytes) -> bytes:
    """A row or a cell may leave out its place, and then follows the one before."""
    row = column = 0

    def placed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        stated = _attribute(tag[2], b"r")
        if tag[1] == b"row":
            row, column = int(stated or row + 1), 0
            reference = str(row)
        else:
            column = _place(tag[2])[1] if stated else column + 1
            reference = f"{column_letters(column)}{row}"
        name_end = tag.end(1) - tag.start()
        return tag[0] if stated else b'%b r="%b"%b' % (tag[0][:name_end], reference.encode(), tag[0][name_end:])

    return _ROW_OR_CELL.sub(placed, xml) if _UNPLACED_CELL.search(xml) else xml


@dataclass
class SheetXml:
    xml: bytes
    doubtful_zeros: list[tuple[int, int]] = field(default_factory=list)
    """The rows and columns of formulas whose 0 may be a placeholder, among others that have real values."""

    @cached_property
    def extent(self) -> tuple[int, int, int]:
        """The last row and column that hold anything, and how many cells do. A format alone does not count."""
        rows, letters, count = 0, {b"A"}, 0
        for part in self._parts():
            places = _FILLED_PLACE.findall(part)
            rows = max(rows, max(map(int, set(map(itemgetter(1), places))), default=0))
            letters.update(map(itemgetter(0), places))
            count += len(places)
        return rows, max(column_number(each.decode()) for each in letters), count

    def _parts(self) -> Iterator[bytes]:
        start = 0
        while start < len(self.xml):
            end = self.xml.find(b"row>", start + 2**22) % (len(self.xml) + 1)
            yield self.xml[start:end]
            start = end

    def hidden_rows(self) -> list[int]:
        found = _HIDDEN_ROW.findall(self.xml) if b"hidden=" in self.xml else []
        return [int(number) for attributes in found if (number := _attribute(attributes, b"r"))]

    def percent_columns(self, styles: set[str]) -> set[int]:
        """Those with a value that is shown as a percentage, going by the top of the sheet."""
        cells = islice(_CELL.finditer(self.xml), _TOP_CELLS if styles else 0)
        return {_place(cell[2])[1] for cell in cells if cell[3] and _attribute(cell[2], b"s") in styles}

    def cut_to(self, box: Corners) -> "SheetXml":
        def within(cell: re.Match[bytes]) -> bytes:
            row, column = _place(cell[2])
            return cell[0] if box.top <= row <= (box.bottom or row) and box.left <= column <= box.right else b""

        return SheetXml(_CELL.sub(within, self.xml))

    def spell_out_errors(self) -> None:
        """The reader gives a cell such as #DIV/0! as an empty one, which a spec may allow."""
        if b't="e"' in self.xml or b"t='e'" in self.xml:
            self.xml = _ERROR_TYPE.sub(rb"\1str\2", self.xml)

    def mark_uncalculated(self, awaits_calculation: bool) -> None:
        """A program that writes a formula cannot work it out, so it stores no value, or 0."""
        if not _FORMULA.search(self.xml):
            return
        missing: set[tuple[int, int]] = set()
        zeros: list[tuple[int, int]] = []
        columns_with_values = set()
        for cell in _CELL.finditer(self.xml):
            if cell[3] and _FORMULA.search(cell[3]):
                value, kind = _VALUE.search(cell[3]), _attribute(cell[2], b"t")
                stored = value[1].strip() if value else b""
                if not stored and kind not in ("str", "inlineStr"):
                    missing.add(_place(cell[2]))
                elif awaits_calculation and stored in (b"0", b"0.0", b"") and kind in ("", "n", "str"):
                    zeros.append(_place(cell[2]))
                elif awaits_calculation:
                    columns_with_values.add(_place(cell[2])[1])
        self.doubtful_zeros = [place for place in zeros if place[1] in columns_with_values]
        missing.update(place for place in zeros if place[1] not in columns_with_values)
        if missing:
            self._rewrite(lambda cell: UNCALCULATED if cell[3] and _place(cell[2]) in missing else None)

    def show_percents(self, styles: set[str], mark: str) -> None:
        """A cell that is shown as 4.5% holds 0.045."""

        def percent(cell: re.Match[bytes]) -> str | None:
            if _attribute(cell[2], b"s") in styles and _attribute(cell[2], b"t") in ("", "n"):
                value = _VALUE.search(cell[3] or b"")
                if value and re.fullmatch(rb"-?[\d.]+(?:[eE][-+]?\d{1,3})?", value[1]):
                    # Four places, so that the mark cannot be one between thousands.
                    number = Decimal(repr(float(value[1]))).scaleb(2)
                    return f"{number:.{max(4, -int(number.as_tuple().exponent))}f}%".replace(".", mark)
            return None

        if styles:
            self._rewrite(percent)

    def _rewrite(self, text_for: Callable[[re.Match[bytes]], str | None]) -> None:
        self.xml = _CELL.sub(lambda cell: _text_cell(cell, text) if (text := text_for(cell)) else cell[0], self.xml)


class Package:
    """The parts of an .xlsx file."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        self._book = self._parsed("xl/workbook.xml")
        links = _elements(self._parsed("xl/_rels/workbook.xml.rels"), "Relationship")
        targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
        self._paths = {
            sheet.get("name"): posixpath.normpath(targets[link]).lstrip("/").lower()
            for sheet in _elements(self._book, "sheet")
            for attribute, link in sheet.items()
            if attribute.endswith("}id") and link in targets
        }

    @staticmethod
    def is_one(archive: zipfile.ZipFile) -> bool:
        return any(name.lower().replace("\\", "/") == "xl/workbook.xml" for name in archive.namelist())

    @property
    def counts_from_1904(self) -> bool:
        return any(each.get("date1904") in _TRUE for each in _elements(self._book, "workbookPr"))

    @property
    def awaits_calculation(self) -> bool:
        """A spreadsheet program saves its settings for calculation, and does not ask for one on opening."""
        return all(
            each.get("fullCalcOnLoad") in _TRUE or {each.get("calcOnSave"), each.get("calcCompleted")} & {"0", "false"}
            for each in _elements(self._book, "calcPr")
        )

    def percent_styles(self) -> set[str]:
        if "xl/styles.xml" not in self._members:
            return set()
        styles = self._parsed("xl/styles.xml")
        codes = {each.get("numFmtId"): each.get("formatCode", "") for each in _elements(styles, "numFmt")}
        # In quotes or after a backslash, the sign is only a letter.
        formats = {number for number, code in codes.items() if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code)}
        cell_styles = [style for group in _elements(styles, "cellXfs") for style in group]
        return {str(n) for n, style in enumerate(cell_styles) if style.get("numFmtId") in (*formats, *_PERCENT_FORMATS)}

    def sheet(self, title: str) -> SheetXml:
        path = self._paths.get(title)
        return SheetXml(_with_places(self._archive.read(self._members[path])) if path in self._members else b"")

    def shared_text_size(self, sheet: SheetXml) -> int:
        """A text that is stored once is read out anew for each cell that shows it."""
        lengths = self._shared_lengths
        if max(lengths, default=0) < 1_000:
            return 0
        numbers = (int(match[1]) for match in _SHARED_STRING.finditer(sheet.xml))
        return sum(lengths[number] for number in numbers if number < len(lengths))

    @cached_property
    def _shared_lengths(self) -> list[int]:
        member = self._members.get("xl/sharedstrings.xml")
        return [len(each) for each in re.split(rb"<(?:\w+:)?si\b", self._archive.read(member))[1:]] if member else []

    def with_sheet(self, title: str, sheet: SheetXml) -> bytes:
        """The file with this sheet as given, and without the other sheets."""
        others = {self._members.get(path) for path in self._paths.values()}
        own, result = self._members.get(self._paths.get(title, "")), io.BytesIO()
        with zipfile.ZipFile(result, "w") as archive:
            for name in dict.fromkeys(self._archive.namelist()):
                if name == own or (name not in others and name.lower().endswith((".xml", ".rels"))):
                    archive.writestr(name, sheet.xml if name == own else self._archive.read(name))
        return result.getvalue()

    def _parsed(self, path: str) -> Any:
        return ElementTree.fromstring(self._archive.read(self._members[path]))


def _elements(root: Any, name: str) -> list[Any]:
    return [each for each in root.iter() if each.tag.rpartition("}")[2] == name]
