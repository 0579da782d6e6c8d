"""Makes one table of several, whose first keys choose among them."""

from itertools import chain

import numpy as np

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import counted, fault, listed
from thiele.runtime.inputs.keys import KeyColumn
from thiele.runtime.inputs.table_rows import written_key
from thiele.runtime.inputs.tables import Table


def part_statement(statement: st.ChosenTable, row: st.SourceRow) -> st.SoaTable | st.FileTable:
    """With those of the whole table's options that bear on how a part is read."""
    whole, own = statement.options, row.source.options
    if whole.per != 1 and own.per != 1:
        raise fault("'per' is given for the whole table and for this part", row.span, "leave out one or the other")
    shared: dict[str, object] = {"per": whole.per * own.per, "otherwise": whole.otherwise}
    if isinstance(row.source, st.SoaTable) and statement.keys[len(row.keys)] in whole.interpolate:
        shared["interpolate"] = ("issue_age",)
    return row.source.model_copy(update={"options": own.model_copy(update=shared)})


def chosen_table(name: str, statement: st.ChosenTable, parts: list[Table]) -> Table:
    first, rows = len(statement.rows[0].keys), statement.rows
    for row, part in zip(rows, parts, strict=True):
        _check_part(statement, row, part, parts[0])
        if not part.is_divided:
            part.values = part.values / part.statement.options.per
    keys = [
        written_key(key, [row.keys[place] for row in rows], statement.options)
        for place, key in enumerate(statement.keys[:first])
    ]
    for key in keys:
        key.entries = np.repeat(key.entries, [len(part.cells) for part in parts])
    keys += [_joined(key, [part.keys[place] for part in parts]) for place, key in enumerate(statement.keys[first:])]
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    cells = [np.where(part.cells >= 0, part.cells + start, -1) for part, start in zip(parts, starts, strict=False)]
    table = Table(name, statement, keys, np.concatenate([part.values for part in parts]), np.concatenate(cells))
    if parts[0].labels is not None:
        texts = [part.labels[int(value)] for part in parts if part.labels for value in part.values]
        codes = {label: code for code, label in enumerate(dict.fromkeys(texts))}
        table.labels, table.values = list(codes), np.array([codes[text] for text in texts], np.float64)
    choices = [[key.text for key in row.keys] for row in rows]
    pairs = list(zip(choices, parts, strict=True))
    table.cell_names = [[*choice, *names] for choice, part in pairs for names in part.cell_keys()]
    table.source = "; ".join(f"{', '.join(choice)}: {part.source}" for choice, part in pairs)
    table.parts, table.is_divided, table.holds_truths = parts, True, parts[0].holds_truths
    table.has_percents = any(part.has_percents for part in parts)
    return table


def _check_part(statement: st.ChosenTable, row: st.SourceRow, part: Table, first: Table) -> None:
    wanted, found = list(statement.keys[len(row.keys) :]), [key.name for key in part.keys]
    if len(found) != len(wanted):
        raise fault(
            f"{part.soa_name} has {counted(len(found), 'key')}, but '{statement.name}' leaves it {len(wanted)}",
            row.span,
            f"it is read by {listed(found)}, and the table's last keys are {listed(wanted)}",
            "tables that have different keys need a statement each",
        )
    if any(key in found and found.index(key) != place for place, key in enumerate(wanted)):
        message = f"{part.soa_name} is read by {listed(found)}, in that order, and not by {listed(wanted)}"
        raise fault(message, row.span, "name the keys in its order")
    options = statement.options
    if not part.is_assumption and (options.closed or options.interpolate or options.per != 1):
        raise fault("'closed', 'per' and 'interpolate' are for numbers, and this table holds none", row.span)
    if (part.labels is None, part.holds_truths) != (first.labels is None, first.holds_truths):
        raise fault("this holds another kind of value than the first row's table", row.span, "give each the same 'as'")


def _joined(name: str, keys: list[KeyColumn]) -> KeyColumn:
    starts = np.cumsum([0, *(len(key.texts) for key in keys)])
    joined = KeyColumn(
        name,
        list(chain.from_iterable(key.texts for key in keys)),
        np.concatenate([key.low for key in keys]),
        np.concatenate([key.high for key in keys]),
        np.concatenate([key.entries + start for key, start in zip(keys, starts, strict=False)]),
        all(key.takes_labels for key in keys if key.texts) or not all(key.is_numeric for key in keys),
        next((key.spelled for key in keys if key.spelled), None),
        next((key.why_only_labels for key in keys if key.why_only_labels), None),
    )
    if len({key.spelled == "date" for key in keys if key.texts}) > 1:
        joined.keep_as_labels("only some of its tables have dates there")
    elif not joined.has_order:
        joined.low = joined.high = np.full(len(joined.texts), np.nan)
        joined.spelled = None
    return joined
