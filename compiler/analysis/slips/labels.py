"""Warns of a label that is compared with a column of text, and matches no row or just misses some."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from thiele.compiler.analysis.slips.survey import Survey, is_users
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.structure import origin
from thiele.compiler.operations import functions as fn
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, did_you_mean, listed
from thiele.dsl.source import Span

_MOST_SEARCHED = 2_000
"""Labels, for one that is spelled alike. A column with more holds identifiers."""
_SHORTEST_WORD = 5

LabelsInFile = Mapping[str, Mapping[str, Collection[str]]]
"""For each product that leaves rows out, the labels of each column in all the rows."""
Tests = dict[Span, dict[str, Span]]
"""The labels of each comparison or list, with the place of each."""


def warn_of_labels(survey: Survey, labels_in_file: LabelsInFile, report: Report) -> None:
    columns: dict[str, Tests] = defaultdict(lambda: defaultdict(dict))
    for node in survey.graph.nodes():
        if (node.op is fn.EQUAL or node.op is fn.UNEQUAL) and node.args[0].kind == "label":
            sides = [origin(arg) for arg in node.args]
            for column, label in (sides, sides[::-1]):
                if isinstance(column.op, nd.Column) and isinstance(label.op, nd.Label):
                    columns[column.op.name][node.span][label.op.text] = label.span
    declared = survey.names.declared(st.Column)
    for name, tests in columns.items():
        # A column that lists its labels has had them checked, and may well lack one this time.
        if declared[name].labels:
            continue
        product, _, short = name.rpartition(".")
        present = tuple(sorted(labels_in_file.get(product, {}).get(short, ()))) or survey.distinct(name)
        if present and present != (declared[name].default,):
            _check(name, tests, dict.fromkeys(map(str, present)), report)
            _check_near_misses(name, tests, dict.fromkeys(map(str, present)), report)


def _check(column: str, tests: Tests, present: Collection[str], report: Report) -> None:
    """A label that is merely absent this time is no slip, so long as no row is overlooked for it."""
    named = {label for labels in tests.values() for label in labels}
    all_are_named = named.issuperset(present)
    for labels in tests.values():
        is_excused = all_are_named or any(label in present for label in labels)
        for label, span in labels.items():
            if label in present or not is_users(span):
                continue
            others = [each for each in present if each not in labels] if len(present) <= _MOST_SEARCHED else []
            # TERM20 is another plan than TERM10, and no misspelling of it.
            guess = did_you_mean(label, [each for each in others if _digits(each) == _digits(label)])
            if guess or not is_excused:
                known = listed([f'"{each}"' for each in present], most=8)
                report.warn(
                    f"no row has \"{label}\" as its '{column.rpartition('.')[2]}'",
                    span,
                    *(each.replace("'", '"') for each in guess),
                    f"the rows have {known}",
                    'if it is only absent this time, list the labels as the column\'s type, as in "A" | "B"',
                    name="unmatched-label",
                )


def _check_near_misses(column: str, tests: Tests, present: Collection[str], report: Report) -> None:
    """The label matches some rows, but not those in which it is mistyped."""
    named = {label: span for labels in tests.values() for label, span in labels.items()}
    unnamed = [each for each in present if each not in named] if len(present) <= _MOST_SEARCHED else []
    for label, span in named.items():
        if label in present and is_users(span) and (near := [each for each in unnamed if _is_mistyped(label, each)]):
            others = listed([f'"{each}"' for each in near], "or", most=8)
            report.warn(
                f"some rows have {others} as their '{column.rpartition('.')[2]}', which is not \"{label}\"",
                span,
                "if it is the same, correct the file, or name both in a list: in [...]",
                name="unmatched-label",
            )


def _is_mistyped(label: str, other: str) -> bool:
    """By punctuation, or in one letter of a long word. A sign such as that of BBB- or Preferred+ means something."""
    own, theirs = (re.findall(r"[^\s.,;:'_-]+|-$", each) for each in (label, other))
    if _digits(label) != _digits(other):
        return False
    if "".join(own).casefold() == "".join(theirs).casefold():
        return True
    differing = [pair for pair in zip(own, theirs, strict=False) if pair[0] != pair[1]]
    return len(own) == len(theirs) and len(differing) == 1 and _is_one_letter_off(*differing[0])


def _is_one_letter_off(word: str, other: str) -> bool:
    """Codes differ in their first letter, their last, or a capital consonant: NSmoker, TermB, ULSPA."""
    if len(word) < _SHORTEST_WORD or not (word + other).isalpha() or word[0] != other[0]:
        return False
    start = _shared_opening(word, other)
    end = _shared_opening(word[start:][::-1], other[start:][::-1])
    own, theirs = (each[start : len(each) - end] for each in (word, other))
    if len(own) == 2 and own == theirs[::-1]:
        return True
    if max(len(own), len(theirs)) > 1 or (own and theirs and not end):
        return False
    return (own + theirs).islower() or (end > 0 and own + theirs in "AEIOU")


def _digits(label: str) -> list[str]:
    return re.findall(r"\d+", label)


def _shared_opening(one: str, other: str) -> int:
    """How many letters."""
    differing = (place for place, (own, theirs) in enumerate(zip(one, other, strict=False)) if own != theirs)
    return next(differing, min(len(one), len(other)))
