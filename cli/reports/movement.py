"""The move in a result: as rows for the screen, and as a report with a waterfall."""

import math
from itertools import accumulate, pairwise

from thiele.cli.reports.document import WARNINGS, Bar, Heading, Panel, Section, Waterfall, in_words
from thiele.cli.reports.effects import starred
from thiele.cli.reports.figures import formatted
from thiele.cli.reports.layout import Grid, with_unit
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


def change_rows(found: Change) -> list[tuple[str, float]]:
    old, new = found.dates or ("old", "new")
    lines = [(_LINES[line], amount) for line, amount in (found.movement or {}).items()]
    lines += [*_ranked_parts(found), ("remainder", found.remainder), ("other changes", found.other)]
    return [
        (f"{found.of}, {old}", found.old),
        *((f"  {label}", amount) for label, amount in lines),
        (f"{found.of}, {new}", found.new),
    ]


def change_notes(found: Change) -> list[str]:
    notes = ["* It can move a jump, whose effect is in the remainder."] if found.jumps else []
    if found.unsplit or _matters(found, found.other):
        causes = "formulas or scenarios" if found.movement else "formulas, points or scenarios"
        tables = f", and to the keys or labels of {', '.join(found.unsplit)}" if found.unsplit else ""
        notes.append(f"Other changes are any to {causes}{tables}.")
    return notes + found.notes


def counts_in_words(found: Change) -> list[str]:
    if not (counts := found.counts):
        return []
    moves = f"{counts['exits']:,} left and {counts['new_business']:,} joined"
    return [f"Of {counted(counts['opening'], 'row')}, {moves}, which leaves {counts['closing']:,}."]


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
    counts = found.counts
    rows = {
        "Opening": counts["opening"],
        "Exits": -counts["exits"],
        "New business": counts["new_business"],
        "Closing": counts["closing"],
    }
    table = Grid(["", "rows"], [list(rows), list(map(float, rows.values()))], 1, totals={len(rows) - 1})
    return Panel("Policies", tables=[table])


def _waterfall(found: Change) -> Panel:
    moves = [(_LINES[line].capitalize(), amount) for line, amount in (found.movement or {}).items()]
    moves += [(f"Change in {name}", part) for name, part in _ranked_parts(found)]
    rest = [("Remainder", found.remainder), ("Other changes", found.other)]
    moves += [(label, amount) for label, amount in rest if _matters(found, amount)]
    old, new = (f"At {in_words(date)}" for date in found.dates) if found.dates else ("Old value", "New value")
    labels, amounts = [old, *(label for label, _ in moves), new], [found.old, *(x for _, x in moves), found.new]
    levels = list(accumulate(amounts[:-1]))
    spans = [(0.0, found.old), *pairwise(levels), (0.0, found.new)]
    figures, ends = formatted(amounts, precision="whole"), (0, len(labels) - 1)
    bars = [Bar(label, *spans[row], row in ends, figures[row]) for row, label in enumerate(labels)]
    drawing, notes = Waterfall(bars, _cut(levels)), change_notes(found)
    if found.movement:
        notes.insert(0, "The first five moves are on the old basis. Changes of basis are measured on the closing book.")
    if drawing.cut_at:
        notes.append("The chart's axis does not start at 0.")
    table = Grid(["", "amount", "running total"], [labels, amounts, [*levels, found.new]], 1, totals=ends)
    # The figures are plain numbers, which a percent sign in the title would belie.
    unit = "" if is_percent_unit(found.unit) else found.unit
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
