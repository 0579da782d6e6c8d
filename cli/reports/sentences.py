"""Puts the notes and warnings of an audit record into sentences, for a reader who has never seen the spec."""

import re
from typing import Any, NamedTuple

_PLACE = re.compile(r"^ *--> (.*):(\d+):\d+$", re.M)
_ROW = re.compile(r"^(.*), ((?:row|line) \d+): (.*)$")
_NOISY = re.compile(r"\b\d+\.\d{8,}\b")
_ALLOWED = re.compile(r"^(\S+) at (.*):(\d+):\d+$")
_NOTE = re.compile(r"^ += (.*)$", re.M)


class Notices(NamedTuple):
    warnings: list[str]
    notes: list[str]


def notices(audit: dict[str, Any]) -> Notices:
    found = Notices([], [])
    for text in dict.fromkeys(audit["warnings"]):
        (found.notes if text.startswith("note:") else found.warnings).append(in_sentences(text))
    return found


def silenced(audit: dict[str, Any]) -> list[str]:
    sentence = r"The spec silences the warning '\1' (\2, line \3)."
    return [_ALLOWED.sub(sentence, each) for each in audit.get("allowed", ())]


def in_sentences(diagnostic: str) -> str:
    severity, _, message = diagnostic.partition("\n")[0].partition(": ")
    message = re.sub(r"^([\d,]+ row(s?)) left out", lambda m: f"{m[1]} {'were' if m[2] else 'was'} left out", message)
    notes = [note for note in _NOTE.findall(diagnostic) if "# allow:" not in note]
    if severity == "note":
        # Nothing is wrong, so what else the spec could have said is of no use to a reader.
        notes = [note for note in notes if "add: " not in note]
    elif place := _PLACE.search(diagnostic):
        message += f" ({place[1]}, line {place[2]})"
    return " ".join(map(_sentence, [message, *map(_of_row, notes)]))


def _of_row(note: str) -> str:
    """A workbook's own sums carry the noise of their arithmetic, which it does not show."""
    if not (row := _ROW.match(note)):
        return note
    cells = _NOISY.sub(lambda number: f"{float(number[0]):.13g}", row[3])
    return f"in {row[1]}, {row[2]} reads: {cells}"


def _sentence(text: str) -> str:
    # The name of a file or a value keeps its case.
    if re.match(r"[a-z]+[ ,:]", text):
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?")) else f"{text}."
