"""Makes a table of an SOA file, so that q[issue_age, policy_year] means the same for every select table."""

from pathlib import Path

import numpy as np

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import fault
from thiele.dsl.source import Span
from thiele.runtime.inputs.imports import package_folder
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.readers.soa_files import Keys, Part, SoaFile, read_soa_file
from thiele.runtime.inputs.tables import Table

Rates = dict[Keys, float | None]

SELECT_KEYS = ("issue_age", "policy_year")


class Unsettled(Exception):
    """The file does not say how it is to be read. The arguments are why, and the options that would settle it."""


def installed_folder(span: Span | None) -> Path:
    return package_folder("pymort", span) / "table_xml"


def installed_path(identity: int | str, span: Span | None) -> Path:
    path = installed_folder(span) / f"t{identity}.xml"
    if not path.is_file():
        raise fault(f"there is no SOA table {identity}", span, "search for one with: thiele tables WORDS")
    return path


def _is_select(part: Part) -> bool:
    return part.axes == ("age", "duration")


def _looks_select(parts: list[Part]) -> bool:
    *select, last = parts
    if select and all(map(_is_select, select)) and last.key_names == ("age",):
        return True
    return all(_is_select(part) and len(part.key_names) == 2 for part in parts) and _are_disjoint(parts)


def _are_disjoint(parts: list[Part]) -> bool:
    return len({keys for part in parts for keys in part.cells}) == sum(len(part.cells) for part in parts)


def arranged(file: SoaFile, options: st.TableOptions) -> tuple[tuple[str, ...], Rates, dict[int, float]]:
    """The names of the keys, the rates by those keys, and any ultimate rates by attained age."""
    parts = file.parts
    if options.part:
        if options.part > len(parts):
            raise Unsettled(f"it has no part {options.part}", f"its parts run from 1 to {len(parts)}")
        parts = [parts[options.part - 1]]
    by_age = len(parts) > 1 and all(part.axes == ("age",) for part in parts)
    if _looks_select(parts) or (by_age and options.select):
        return SELECT_KEYS, *_select_and_ultimate(parts, options)
    if options.select or options.ultimate:
        raise Unsettled("it is not a select table", "leave out 'select by' and 'ultimate by'")
    if len(parts) > 1:
        choices = [f"part {number}: {part.description[:100]}" for number, part in enumerate(parts[:6], start=1)]
        as_select = ["if they are select years and then the ultimate, add: select by issue_age"] if by_age else []
        raise Unsettled(f"it has {len(parts)} parts", "choose one by adding, for example: part 1", *as_select, *choices)
    return parts[0].key_names, parts[0].cells, {}


def _select_and_ultimate(parts: list[Part], options: st.TableOptions) -> tuple[Rates, dict[int, float]]:
    last = parts[-1] if len(parts) > 1 and len(parts[-1].key_names) == 1 else None
    select: Rates = {}
    # A part by age alone holds one policy year.
    for year, part in enumerate(parts[:-1] if last else parts, start=1):
        cells = {(*keys, year)[:2]: rate for keys, rate in part.cells.items()}
        if not select.keys().isdisjoint(cells):
            raise Unsettled("its select parts overlap", "choose one by adding, for example: part 1")
        select |= cells
    first, years = min(year for _, year in select), len({year for _, year in select})
    if first > 1:
        raise Unsettled(f"its durations start at {first}", "save the rates that you need as CSV, and read that")
    # The UK's files, known by an ultimate part that declares a duration, use both conventions and say neither.
    if last and _is_select(last) and years > 1 and not options.select:
        raise Unsettled(
            "its file does not say which age its select rows are by",
            "add: select by issue_age, or: select by attained_age",
        )
    if options.select == "attained_age":
        select = {(age - (year - first), year): rate for (age, year), rate in select.items()}
    select = {(age, year + 1 - first): rate for (age, year), rate in select.items()}
    if last is None and options.ultimate:
        raise Unsettled("it has no ultimate rates", "leave out 'ultimate by'")
    if last is None:
        return select, {}
    same_ages = last.keys(0) == sorted({age for age, _ in select}) and select[max(select)] is not None
    if same_ages and not options.ultimate:
        raise Unsettled(
            "its file does not say which age its ultimate rates are by",
            "add: ultimate by issue_age, or: ultimate by attained_age",
        )
    later = years if options.ultimate == "issue_age" else 0
    return select, {age + later: rate for (age,), rate in last.cells.items() if rate is not None}


def soa_table(name: str, statement: st.SoaTable, path: Path) -> Table:
    file = read_soa_file(path, statement.span)
    which = f"SOA table {statement.identity}" if path.parent.name == "table_xml" else str(path)
    try:
        key_names, cells, ultimate = arranged(file, statement.options)
        if not (filled := {keys: rate for keys, rate in cells.items() if rate is not None}):
            raise Unsettled("it has no rates")
    except Unsettled as unsettled:
        raise fault(
            f"{which} ({file.title}) cannot be read as it is: {unsettled.args[0]}", statement.span, *unsettled.args[1:]
        ) from None
    rows = dict.fromkeys(cells, -1) | {keys: cell for cell, keys in enumerate(filled)}
    select_years, ages = max(keys[-1] for keys in cells), sorted({keys[0] for keys in cells})
    # To interpolate between stepped issue ages, the ultimate rates must not bring in the ages between.
    stepped = "issue_age" in statement.options.interpolate
    for cell, age in enumerate(ultimate, start=len(filled)):
        issue_ages = (each for each in range(ages[0], age - select_years + 1) if not stepped or each in ages)
        rows.update({(issue_age, age - issue_age + 1): cell for issue_age in issue_ages})
    keys = [KeyColumn.of_numbers(key, column) for key, column in zip(key_names, zip(*rows, strict=True), strict=True)]
    names = [[str(key) for key in keys] for keys in filled] + [["ultimate", str(age)] for age in ultimate]
    values = np.array([*filled.values(), *ultimate.values()])
    table = Table(name, statement, keys, values, np.array(list(rows.values())), cell_names=names)
    table.soa_name = f"SOA table {statement.identity if path.parent.name == 'table_xml' else path}"
    table.source = f"{which}: {file.title}" + (f", part {statement.options.part}" if statement.options.part else "")
    return table
