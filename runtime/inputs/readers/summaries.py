"""Settles which rows are totals, averages or trailer records, which must never be taken for policies or keys."""

from collections.abc import Sequence
from enum import Enum, auto

from thiele.dsl.diagnostics import fault, listed
from thiele.runtime.inputs.readers.control_totals import check_totals, disagreements
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet, more_rows
from thiele.runtime.inputs.readers.spellings import Spellings
from thiele.runtime.inputs.readers.summary_signs import Signs, Suspects
from thiele.runtime.inputs.readers.summary_words import SummaryLabel

_BEYOND_CHANCE = 10
"""No policy happens to equal the sum of this many others. Half as many will do, if nothing else says it is one."""
_FEW_POLICIES = 3
"""Among so few, with their round figures, one is often the sum or the mean of the others."""


class Verdict(Enum):
    DATA = auto()
    LIKELY_DATA = auto()
    """Read, with a warning."""
    DOUBTFUL = auto()
    """Refused until the spec says what it is."""
    SUMMARY = auto()
    """Left out, with a note."""


def leave_out_summaries(sheet: Sheet, spellings: Spellings) -> None:
    if len(sheet) < 2:
        return
    suspects = Suspects(sheet, spellings)
    found: dict[Verdict, dict[int, Signs]] = {verdict: {} for verdict in Verdict}
    summaries: list[int] = []
    for row in (row for row in suspects.rows if sheet.row_numbers[row] not in sheet.included):
        signs = suspects.signs(row, summaries)
        if row in suspects.bystanders:
            verdict = _of_bystander(signs)
        elif sheet.wanted.keys is None:
            verdict = _of_point(signs, suspects.are_identifiers, follows_summary=row - 1 in summaries[-1:])
        else:
            verdict = _of_table_row(signs, suspects.is_among_numbers(row))
        found[verdict][row] = signs
        if verdict in (Verdict.SUMMARY, Verdict.DOUBTFUL):
            summaries.append(row)
    # Several summaries bear one another out, even the subtotal of a single row.
    for row, signs in list(found[Verdict.DOUBTFUL].items()) if found[Verdict.SUMMARY] else ():
        if signs.label and signs.label.is_plain_total and _adds_up(signs) and not signs.is_identified:
            found[Verdict.SUMMARY][row] = found[Verdict.DOUBTFUL].pop(row)
    lone = found[Verdict.SUMMARY] if len(summaries) == 1 and sheet.wanted.keys is None else {}
    if any(map(_may_be_policy, lone.values())):
        found[Verdict.DOUBTFUL] = lone
    if doubtful := found[Verdict.DOUBTFUL]:
        message = f"{sheet.place(min(doubtful))} may be a summary of other rows, and not data"
        differences = disagreements(sheet, summaries, min(doubtful), doubtful[min(doubtful)].label)
        raise fault(message, sheet.wanted.span, *_grounds_and_remedies(sheet, doubtful, differences))
    if likely := found[Verdict.LIKELY_DATA]:
        message = f"{sheet.place(min(likely))} is read as data, but may be a summary of other rows"
        sheet.tell(message, *_grounds_and_remedies(sheet, likely), severity="warning")
    kinds = {signs.label.kind if signs.label else "total" for signs in found[Verdict.SUMMARY].values()}
    why = "a total" if kinds == {"total"} else "a trailer record" if kinds == {"trailer"} else "a summary"
    is_slight = any(
        (not signs.label or signs.is_identified) and signs.figures.addends < _FEW_POLICIES for signs in lone.values()
    )
    check_totals(sheet, {row: signs.label for row, signs in found[Verdict.SUMMARY].items()})
    sheet.leave_out(sorted(found[Verdict.SUMMARY]), why, severity="warning" if is_slight else "note")


def _may_be_policy(signs: Signs) -> bool:
    """Whether a row that seems a summary would also make a whole policy, with figures that chance could explain."""
    figures, label = signs.figures, signs.label
    if not figures.filled or (signs.label_is_name and signs.is_among_codes):
        return False
    has_own_cells = signs.has_other_text or figures.filled > figures.sums + figures.statistics
    is_chance = figures.addends < _FEW_POLICIES and figures.rows <= _FEW_POLICIES
    if not label:
        return is_chance and has_own_cells
    if signs.has_gaps:
        return label.may_be_name and label.is_bare and label.kind == "total" and not _adds_up(signs)
    if signs.is_identified:
        return figures.addends < 2 or (has_own_cells and figures.addends < _BEYOND_CHANCE // 2)
    return is_chance and (label.may_be_name or (has_own_cells and not signs.label_is_name))


def _holds_means(signs: Signs) -> bool:
    figures = signs.figures
    if figures.rows < _FEW_POLICIES:
        return figures.rows > 1 and figures.close_means > 1 and not figures.unexplained
    if not figures.unexplained:
        return figures.means > 0
    # Some of a row's averages may be weighted, and some columns may hold anything.
    return figures.means > figures.unexplained + 1 or (figures.close_means > 0 and figures.rows > _FEW_POLICIES)


def _of_bystander(signs: Signs) -> Verdict:
    figures = signs.figures
    if figures.addends >= _BEYOND_CHANCE:
        return Verdict.DOUBTFUL
    is_mean = _holds_means(signs) and figures.rows > _FEW_POLICIES and figures.means > figures.unexplained
    is_mean = is_mean and (figures.close_means > 0 or figures.means > 1)
    return Verdict.LIKELY_DATA if is_mean or figures.addends >= _FEW_POLICIES else Verdict.DATA


def _adds_up(signs: Signs) -> bool:
    """To equal a single other figure is nothing rare."""
    figures = signs.figures
    return bool(figures.sums) and (figures.addends > 1 or not figures.unexplained)


def _is_all_derived(signs: Signs) -> bool:
    figures = signs.figures
    return bool(figures.sums or figures.statistics) and not figures.unexplained and figures.rows > 1


def _of_point(signs: Signs, has_identifiers: bool, follows_summary: bool) -> Verdict:
    if signs.is_identified:
        return _of_identified(signs)
    is_ordinary = signs.is_in_spec and signs.label_is_read and not signs.has_gaps
    if signs.label and not is_ordinary and (verdict := _of_labelled(signs, signs.label)) is not Verdict.DATA:
        return verdict
    figures = signs.figures
    if signs.is_unnamed and figures.sums and figures.rows > 1:
        is_last_with_gaps = signs.is_at_end and signs.has_gaps
        if is_last_with_gaps or (has_identifiers and figures.addends > 1 and not figures.unexplained):
            return Verdict.SUMMARY
    is_misnamed = has_identifiers and (signs.is_odd or signs.is_unnamed)
    stands_out = is_misnamed or signs.has_gaps
    is_doubtful = (
        (follows_summary and signs.is_at_end and (stands_out or signs.is_odd))
        or (is_misnamed and figures.rows > 2 and (_is_all_derived(signs) or figures.addends > 1))
        or (stands_out and figures.addends > 2)
        or (figures.sums > 1 and figures.addends > 1 and figures.rows > 2)
        or figures.addends >= (_BEYOND_CHANCE if figures.unexplained else _BEYOND_CHANCE // 2)
    )
    if is_doubtful:
        return Verdict.DOUBTFUL
    is_mean = _is_all_derived(signs) and signs.is_at_end and figures.rows > 2
    is_mean = is_mean and (stands_out or signs.is_odd or figures.statistics > 1)
    is_mean = is_mean or (signs.is_at_end and _holds_means(signs))
    is_suspect = is_mean or figures.addends > 2 or (is_misnamed and bool(figures.statistics or figures.addends > 1))
    return Verdict.LIKELY_DATA if is_suspect else Verdict.DATA


def _of_identified(signs: Signs) -> Verdict:
    """It is a policy, unless the rows were numbered after a total was added."""
    figures, label = signs.figures, signs.label
    if label and label.is_bare and label.kind == "total" and not (signs.is_in_spec and signs.label_is_read):
        if _adds_up(signs) and (signs.has_gaps or signs.label_is_unique):
            return Verdict.SUMMARY
        if signs.has_gaps and signs.label_is_unique and signs.is_at_end:
            return Verdict.DOUBTFUL
    if figures.addends >= _BEYOND_CHANCE or (figures.addends > 2 and figures.sums > 1 and signs.has_gaps):
        return Verdict.DOUBTFUL
    # Among many columns of round figures, a few are sums by chance.
    if figures.unexplained > figures.sums + 1 and figures.addends < _BEYOND_CHANCE // 2:
        return Verdict.DATA
    is_mean = figures.close_means > 1 and not figures.unexplained and figures.rows > _FEW_POLICIES
    is_suspect = is_mean or figures.addends > 2 or (figures.sums > 1 and figures.addends > 1)
    return Verdict.LIKELY_DATA if is_suspect else Verdict.DATA


def _of_labelled(signs: Signs, label: SummaryLabel) -> Verdict:
    figures = signs.figures
    is_alone_at_end = signs.is_at_end and signs.label_is_unique
    if label.is_plain_total and (signs.has_gaps or _adds_up(signs)):
        # Total Care is a plan, and Sum is a name.
        adds_up_well = figures.addends > 2 or (_adds_up(signs) and signs.has_gaps)
        adds_up_well |= figures.addends > 1 and not figures.unexplained
        return Verdict.SUMMARY if label.is_bare or adds_up_well or not figures.filled else Verdict.DOUBTFUL
    if label.kind == "statistic" and not signs.label_is_name:
        # Average is also a class of risk.
        if not (label.is_bare and is_alone_at_end and _is_all_derived(signs)):
            return Verdict.DATA
        return Verdict.DOUBTFUL if signs.has_gaps or figures.rows > 2 else Verdict.LIKELY_DATA
    if not signs.label_leads:
        return Verdict.DOUBTFUL if label.is_bare and signs.has_gaps and is_alone_at_end else Verdict.DATA
    agrees = _adds_up(signs) or _is_all_derived(signs)
    if label.is_bare and (agrees or (signs.has_gaps and signs.is_at_end)):
        return Verdict.SUMMARY
    if label.kind == "total" and _is_all_derived(signs) and figures.addends > 1:
        return Verdict.SUMMARY
    if label.is_bare and label.may_be_name and not (agrees or signs.has_gaps or signs.is_at_end):
        return Verdict.LIKELY_DATA if signs.label_is_name else Verdict.DATA
    if agrees or (label.is_bare and (signs.label_is_name or is_alone_at_end)):
        return Verdict.DOUBTFUL
    is_suspect = is_alone_at_end and (signs.has_gaps or (signs.is_odd and signs.label_is_name))
    return Verdict.LIKELY_DATA if is_suspect else Verdict.DATA


def _of_table_row(signs: Signs, is_among_numbers: bool) -> Verdict:
    """A row of a table counts only where it is read, and a spec may well read the one called Average."""
    figures, label = signs.figures, signs.label
    if signs.is_identified:
        return Verdict.DATA
    if label and label.is_plain_total and (signs.has_gaps or _adds_up(signs)):
        return Verdict.SUMMARY
    if signs.is_unnamed and signs.has_gaps and figures.sums and figures.rows > 1:
        return Verdict.SUMMARY
    if signs.is_in_spec:
        return Verdict.DATA
    if is_among_numbers:
        return Verdict.SUMMARY
    if figures.sums > 1 and figures.addends > 2:
        return Verdict.DOUBTFUL
    is_suspect = figures.addends > 2 or (label and (_adds_up(signs) or _is_all_derived(signs)))
    return Verdict.LIKELY_DATA if is_suspect else Verdict.DATA


def _is_only_counts(signs: Signs) -> bool:
    return signs.figures.statistics > 0 and not signs.figures.unexplained


def _grounds_and_remedies(sheet: Sheet, rows: dict[int, Signs], differences: Sequence[str] = ()) -> list[str]:
    first = min(rows)
    signs = rows[first]
    grounds = {
        "is labelled as one": signs.label,
        "holds the sum of the other rows": signs.figures.sums,
        "holds their mean or their count": signs.figures.means or _is_only_counts(signs),
        "has gaps that they do not": signs.has_gaps,
        "is not named as they are": signs.is_odd or signs.is_unnamed,
    }
    name = sheet.row_name(first)
    return [
        *(sheet.shown(row) for row in sorted(rows)[:MOST_PLACES_SHOWN]),
        *more_rows(len(rows)),
        f"it {listed([ground for ground, holds in grounds.items() if holds])}",
        *differences,
        f"if it is a summary, add after the path: skip {name}",
        f"if it is data: include {name}",
    ]
