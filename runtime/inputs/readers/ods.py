"""The size of an OpenDocument spreadsheet, whose sheets are all laid out in memory as it is opened."""

import zipfile
from typing import Any

from defusedxml import ElementTree

_CONTENT = "content.xml"


def cells_spanned(archive: zipfile.ZipFile) -> int:
    """From the first cell of each sheet to the last that holds anything. 0 for any other kind of file."""
    if _CONTENT not in archive.namelist():
        return 0
    total = row = column = height = width = 0
    is_filled = False
    with archive.open(_CONTENT) as stream:
        for _, element in ElementTree.iterparse(stream):
            match element.tag.rpartition("}")[2]:
                case "table-cell" | "covered-table-cell":
                    column += _repeats(element, "columns")
                    if len(element) or any(name.endswith("value-type") for name in element.attrib):
                        width, is_filled = max(width, column), True
                case "table-row":
                    row += _repeats(element, "rows")
                    height, column, is_filled = row if is_filled else height, 0, False
                    element.clear()
                case "table":
                    total += height * width
                    row = height = width = 0
    return total


def _repeats(element: Any, of: str) -> int:
    return next((int(count) for name, count in element.items() if name.endswith(f"number-{of}-repeated")), 1)
