"""Tables of the Society of Actuaries, from the XTbML files that pymort installs."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import ElementTree

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import ThieleError, fault
from thiele.runtime.tables import KeyColumn, Table

Keys = tuple[int, ...]


@dataclass
class _Part:
    axes: tuple[str, ...]
    cells: dict[Keys, float | None]

    def keys(self, axis: int) -> list[int]:
        return sorted({keys[axis] for keys in self.cells})


def _read_part(element: Any) -> _Part:
    names = [axis.findtext("AxisName", "").strip().lower() for axis in element.iter("AxisDef")]
    cells: dict[Keys, float | None] = {}
    for outer in element.findall("Values/Axis"):
        row = (int(outer.get("t")),) if outer.find("Axis") is not None else ()
        for cell in outer.iter("Y"):
            cells[(*row, int(cell.get("t")))] = float(cell.text) if (cell.text or "").strip() else None
    return _Part(tuple("duration" if name == "duation" else name for name in names), cells)


def soa_table(name: str, statement: st.SoaTable) -> Table:
    # Importing pymort would import pandas, which takes longer than a whole run.
    package = find_spec("pymort")
    if package is None or package.origin is None:
        raise fault("SOA tables come from the package pymort, which is not installed", statement.span)
    path = Path(package.origin).parent / "table_xml" / f"t{statement.identity}.xml"
    if not path.is_file():
        raise fault(f"there is no SOA table {statement.identity}", statement.span, "tables are listed at mort.soa.org")
    root = ElementTree.fromstring(path.read_bytes())
    parts = [_read_part(element) for element in root.findall("Table")]

    def unclear(reason: str) -> ThieleError:
        title = root.findtext("ContentClassification/TableName", "").strip()
        advice = 'save the rates that you need as CSV, and read them with: table name[keys] from "file.csv"'
        return fault(f"SOA table {statement.identity} ({title}) cannot be read: {reason}", statement.span, advice)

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
