"""Searches and describes the SOA tables that are installed."""

import html
import re
from itertools import pairwise
from typing import NamedTuple

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import counted
from thiele.dsl.source import Source, Span
from thiele.runtime.inputs.readers.soa_files import Part, read_soa_file
from thiele.runtime.inputs.soa import Unsettled, arranged, installed_folder, installed_path

_HEAD_BYTES = 4_000


class Listing(NamedTuple):
    identity: int
    title: str
    content: str


def search(words: list[str]) -> list[Listing]:
    """The tables in whose name, kind or description each word begins a word, so that "male" is not "female"."""
    patterns = [re.compile(rf"(?<![^\W_]){re.escape(word)}", re.I) for text in words for word in text.split()]
    found = []
    for path in installed_folder(None).glob("t*.xml"):
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).decode(errors="ignore")
        matches = (re.search(rf"<{tag}[^>]*>([^<]*)", head) for tag in ("TableName", "ContentType", "TableDescription"))
        title, content, description = (html.unescape(match[1]).strip() if match else "" for match in matches)
        if all(pattern.search(f"{title} {content} {description}") for pattern in patterns):
            found.append(
                (not all(pattern.search(title) for pattern in patterns), Listing(int(path.stem[1:]), title, content))
            )
    return [listing for _, listing in sorted(found)]


def describe(identity: int) -> list[str]:
    file = read_soa_file(installed_path(identity, None), None)
    lines = [f"{identity}: {file.title}", file.content, ""]
    for number, part in enumerate(file.parts, start=1):
        lines += [f"Part {number}: {part.description}", *_contents(part), ""]
    try:
        keys = arranged(file, st.TableOptions(span=Span(Source("", ""), 0, 0)))[0]
    except Unsettled as unsettled:
        advice = (note for note in unsettled.args[1:] if not note.startswith("part "))
        return [
            *lines,
            f"table q = soa({identity}) needs an option, because {unsettled.args[0]}:",
            *(f"  {note}" for note in advice),
        ]
    return [*lines, f"table q = soa({identity}) is read as q[{', '.join(keys)}]"]


def _contents(part: Part) -> list[str]:
    lines = []
    for axis, name in enumerate(part.key_names):
        keys = part.keys(axis)
        steps = sorted({b - a for a, b in pairwise(keys)} - {1})
        lines.append(f"  {name} {keys[0]} to {keys[-1]}" + (f", in steps of up to {steps[-1]}" if steps else ""))
    rates = [rate for rate in part.cells.values() if rate is not None]
    span = f", from {min(rates):g} to {max(rates):g}" if rates else ""
    return [*lines, f"  {counted(len(rates), 'value')}{span}; {counted(len(part.cells) - len(rates), 'empty cell')}"]
