"""The move in a result: as rows for the screen, and as a report with a waterfall."""

import math
from itertools import accumulate, pairwise

from thiele.cli.reports.document import WARNINGS, Bar, Heading, Panel, Section, Waterfall, in_words
from thiele.cli.reports.effects import starred
from thiele.cli.reports.figures import formatted
from thiele.cli.reports.layout import TOTAL, Grid, as_percent, with_unit
from thiele.cli.reports.sentences import notices
from thiele.errors import counted
from thiele.internal.changes import Change
from thiele.internal.percentages import is_percent_unit

_LINES = {
    "cash_flows": "expected cash flows",
    "unwind": "unwind of discount",
    "exits": "exits, actual against expected",
    "data": "changes to policy data",
    "new_business": "new business",
}
_NEGLIGIBLE = 1e-9


def _ranked_parts(found: Change) -> list[tuple[str, float]]:
    parts = sorted(found.parts.items(), key=lambda part: -abs(part[1]))
    return [(starred(name, name in found.jumps), part) for name, part in parts]


def _matters(found: Change, amount: float) -> bool:
    return abs(amount) > _NEGLIGIBLE * max(abs(found.old), abs(found.new))


def change_rows(found: Change, in_percent: bool) -> list[tuple[str, float]]:
    old, new = found.dates or ("old", "new")
    lines = [(_LINES[line], amount) for line, amount in (found.movement or {}).items()]
    lines += [*_ranked_parts(found), ("remainder", found.remainder), ("other changes", found.other)]
    rows = [
        (f"{found.of}, {old}", found.old),
        *((f"  {label}", amount) for label, amount in lines),
        (f"{found.of}, {new}", found.new),
    ]
    return [(label, as_percent([amount], in_percent)[0]) for label, amount in rows]


def change_notes(found: Change) -> list[str]:
    notes = ["* It can move a jump, whose effect is in the remainder."] if found.jumps else []
    if found.unsplit or _matters(found, found.other):
        causes = "formulas or scenarios" if found.movement else "formulas, points or scenarios"
        tables = f", and to the keys or labels of {', '.join(found.unsplit)}" if found.unsplit else ""
        notes.append(f"Other changes are any to {causes}{tables}.")
    return notes + found.notes


def counts_in_words(found: Change) -> list[str]:
    def sentence(counts: dict[str, int], whose: str) -> str:
        expiries = f" ({counts['expiries']:,} by expiry)" if counts["expiries"] else ""
        moves = f"{counts['exits']:,} left{expiries} and {counts['new_business']:,} joined"
        return f"Of {counted(counts['opening'], 'row')}{whose}, {moves}, which leaves {counts['closing']:,}."

    if len(found.products) > 1:
        return [*(sentence(counts, f" of {name}") for name, counts in found.products.items()), *_scope_of_counts(found)]
    return [sentence(found.counts, ""), *_scope_of_counts(found)] if found.counts else []


def _scope_of_counts(found: Change) -> list[str]:
    return [f"The counts are of all rows, and not only those in {found.of}."] if found.of.endswith("]") else []


def heading(found: Change) -> Heading:
    old, new = (audit["files"][0]["path"] for audit in found.audit.values())
    dated = f"From {in_words(found.dates[0])} to {in_words(found.dates[1])}" if found.dates else ""
    audit = found.audit["new"]
    under = "".join(f" Under {margin}." for margin in audit["under"])
    details = f"From {old} to {new}, by Thiele {audit['versions']['thiele']}.{under}"
    return Heading(found.heading or f"The move in {found.title or found.of}", dated, details)


def sections(found: Change) -> list[Section]:
    said = {side: notices(audit) for side, audit in found.audit.items()}
    warnings = _of_both(said["old"].warnings, said["new"].warnings)
    notes = _of_both(said["old"].notes, said["new"].notes)
    data = [_rows(found)] if found.counts else []
    data += [Panel("Notes on the files", sentences=notes)] if notes else []
    return [
        Section("Movement" if found.movement else "Change", [_waterfall(found)]),
        Section(WARNINGS, [Panel("", sentences=warnings)] if warnings else []),
        Section("Data", data),
    ]


def _of_both(old: list[str], new: list[str]) -> list[str]:
    only_old = [f"Old run: {text}" for text in old if text not in new]
    return only_old + [text if text in old else f"New run: {text}" for text in new]


def _rows(found: Change) -> Panel:
    def column(counts: dict[str, int]) -> list[float]:
        others = counts["exits"] - counts["expiries"]
        figures = (counts["opening"], -counts["expiries"], -others, counts["new_business"], counts["closing"])
        return list(map(float, figures))

    labels = ["Opening", "Expiries", "Other exits", "New business", "Closing"]
    books = [*found.products.items(), (TOTAL, found.counts)] if len(found.products) > 1 else [("rows", found.counts)]
    headers, columns = [name for name, _ in books], [column(counts) for _, counts in books]
    table = Grid(["", *headers], [labels, *columns], 1, totals={len(labels) - 1})
    notes = ["An expiry is an exit whose cover was due to end between the dates.", *_scope_of_counts(found)]
    return Panel("Policies", tables=[table], notes=notes)


def _waterfall(found: Change) -> Panel:
    moves = [(_LINES[line].capitalize(), amount) for line, amount in (found.movement or {}).items()]
    moves += [(f"Change in {name}", part) for name, part in _ranked_parts(found)]
    rest = [("Remainder", found.remainder), ("Other changes", found.other)]
    moves += [(label, amount) for label, amount in rest if _matters(found, amount)]
    old, new = (f"At {in_words(date)}" for date in found.dates) if found.dates else ("Old value", "New value")
    labels, amounts = [old, *(label for label, _ in moves), new], [found.old, *(x for _, x in moves), found.new]
    levels = list(accumulate(amounts[:-1]))
    spans = [(0.0, found.old), *pairwise(levels), (0.0, found.new)]
    amounts, totals = (as_percent(each, found.is_rate) for each in (amounts, [*levels, found.new]))
    figures, ends = formatted(amounts, precision="whole"), (0, len(labels) - 1)
    bars = [Bar(label, *spans[row], row in ends, figures[row]) for row, label in enumerate(labels)]
    drawing, notes = Waterfall(bars, _cut(levels), found.is_rate), change_notes(found)
    if found.movement:
        notes.insert(0, "The first five moves are on the old basis. Changes of basis are measured on the closing book.")
    if drawing.cut_at:
        notes.append("The chart's axis does not start at 0.")
    table = Grid(["", "amount", "running total"], [labels, amounts, totals], 1, totals=ends)
    unit = "" if found.is_rate and is_percent_unit(found.unit) else found.unit
    return Panel(with_unit(found.title or found.of, unit), tables=[table], notes=notes, drawing=drawing)


def _cut(levels: list[float]) -> float:
    """A round number that is short of the nearest level by half their range, if it is still on their side of 0."""
    low, high = min(levels), max(levels)
    if high - low <= _NEGLIGIBLE * abs(high):
        return 0.0
    room, unit = (high - low) / 2, 10.0 ** math.floor(math.log10(high - low))
    if low > 0:
        return max(math.floor((low - room) / unit) * unit, 0.0)
    return min(math.ceil((high + room) / unit) * unit, 0.0)
