"""Splits text whose columns are lined up with spaces, or have stated widths."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import fault
from thiele.runtime.inputs.readers.grids import (
    MOST_TITLE_ROWS,
    TextGrid,
    Wanted,
    grid_of,
    names_in,
    plain_header,
)
from thiele.runtime.inputs.readers.numerals import is_numeral
from thiele.runtime.memory import require

_WORD = re.compile(r'"[^"]*"|\S+')
_RULE = re.compile(r"\s*[-=_]{3,}\s*")
_BYTES_PER_CHARACTER = 24
"""Python holds each cell as an object of its own."""

Extent = tuple[int, int]


def find_aligned_header(lines: Sequence[str], wanted: Wanted) -> int | None:
    """The line that opens a block of values with spaces between them."""
    filled = [(place, line) for place, line in enumerate(lines) if line.strip() and not _RULE.fullmatch(line)]
    if wanted.options.numbered:
        words = filled[0][1].split() if filled else []
        # 1 234 is one number.
        return filled[0][0] if len(words) > 1 and all(map(is_numeral, words)) and not is_numeral(filled[0][1]) else None
    scores = []
    for (place, line), (_, below) in pairwise(filled):
        words, values = _words(line), _words(below)
        names = names_in([*words, *re.split(r"\s{2,}", line), *map(" ".join, pairwise(words))], wanted.headers)
        has_empty_corner = bool(wanted.keys and wanted.options.across) and len(words) == len(values) - 1
        is_spaced = len(words) == len(values) or "  " in below.strip()
        if len(values) > 1 and not re.search(r"[;|]|\w,\w", line) and ((names and is_spaced) or has_empty_corner):
            # A title may hold the same words, but it comes first.
            scores.append((names, place if names else -place, place))
    return max(scores)[2] if scores else None


def read_aligned(text: str, name: str, wanted: Wanted, header: int) -> TextGrid:
    lines = _lines(text, name, wanted)
    box = wanted.options.corners
    first = header + (box.top - 1 if box else 0)
    lines = lines[: box.bottom if box else None]
    end = _start_of_notes(lines, first)
    block = ["" if _RULE.fullmatch(line) else line for line in lines[first:end]]
    rows = _split(block, name, first, wanted)
    return grid_of([*[[]] * first, *rows, *([line] for line in lines[end:])], wanted, " ")


def read_fixed(text: str, name: str, wanted: Wanted) -> TextGrid:
    """Without a header, the columns are those that the spec reads, in its order."""
    lines, edges = _lines(text, name, wanted), [0, *accumulate(wanted.options.widths)]
    require(64 * len(lines) * len(edges), f"reading {name}", span=wanted.span)
    extents = list(pairwise(edges))
    page = wanted.options.encoding or "utf-8"
    if _counts_bytes(lines, page, edges[-1]):
        rows = [_cut_by_bytes(line, extents, page, name, wanted) for line in lines]
        lines = [line if line.isascii() else line.ljust(edges[-1]) for line in lines]
    else:
        rows = [[line[start:end] for start, end in extents] for line in lines]
    top = wanted.options.corners.top - 1 if wanted.options.corners else 0
    if wanted.options.numbered or any(names_in(row, wanted.headers) for row in rows[top : top + MOST_TITLE_ROWS]):
        grid = grid_of(rows, wanted, " ")
    else:
        grid = grid_of(rows, wanted._replace(options=wanted.options.model_copy(update={"numbered": (1, 1)})), " ")
        _add_header(grid, name, wanted)
    # Where the line runs on, the last width has cut a value short or some other width is wrong.
    grid.widths = np.array(
        [len(extents) + bool(number and lines[number - 1][edges[-1] :].strip()) for number in grid.numbers], np.int64
    )
    grid.widths -= np.isin(grid.numbers, _cut_short(lines, extents))
    return grid


def _counts_bytes(lines: list[str], page: str, width: int) -> bool:
    """Older systems pad each field to so many bytes, and a letter that takes two would shift the rest of its line."""
    sizes = [(len(line), len(line.encode(page, "replace"))) for line in lines if not line.isascii()]
    fitting = sum(letters < size == width for letters, size in sizes)
    return 2 * fitting > len(sizes) and all(size <= width for _, size in sizes)


def _cut_by_bytes(line: str, extents: list[Extent], page: str, name: str, wanted: Wanted) -> list[str]:
    data = line.encode(page, "replace")
    try:
        return [data[start:end].decode(page) for start, end in extents]
    except UnicodeError:
        message = f"the lines of {name} fit 'widths' as bytes, but one of the widths ends inside a letter"
        raise fault(message, wanted.span, line[:60]) from None


def _cut_short(lines: list[str], extents: list[Extent]) -> list[int]:
    """The numbers of the lines that end inside a figure, in a column whose figures are padded on the left."""
    found = []
    for start, end in extents:
        short = [n for n, line in enumerate(lines, 1) if start < len(line) < end and is_numeral(line[start:].strip())]
        if short:
            cells = [cell for line in lines if is_numeral((cell := line[start:end]).strip())]
            whole = [cell for cell in cells if len(cell.rstrip()) == end - start]
            # One space before every figure only parts the columns.
            is_padded = any(re.match(r"  |0\d", cell) for cell in whole)
            if is_padded and len(short) <= len(whole) == len(cells) - len(short):
                found += short
    return found


def _add_header(grid: TextGrid, name: str, wanted: Wanted) -> None:
    headers = list(dict.fromkeys(wanted.headers))
    if wanted.keys is not None and not wanted.options.column:
        headers.append("value")
    if len(headers) != grid.cells.width or wanted.options.across:
        raise fault(
            f"{name} has no header, and its {grid.cells.width} widths do not pair off with the spec's columns",
            wanted.span,
            "declare a column for each width, in the file's order",
        )
    header = pl.DataFrame([headers], grid.cells.schema, orient="row")
    grid.cells, grid.numbers = header.vstack(grid.cells), np.append(0, grid.numbers)


def _lines(text: str, name: str, wanted: Wanted) -> list[str]:
    require(_BYTES_PER_CHARACTER * len(text), f"reading {name}", span=wanted.span)
    return text.expandtabs().split("\n")


def _words(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()


def _start_of_notes(lines: Sequence[str], first: int) -> int:
    """Prose below a blank line would cross the gaps between the columns."""
    start = len(lines)
    for place in range(len(lines) - 1, first + 1, -1):
        line = lines[place].strip()
        if not line:
            start = place
        elif "  " in line or sum(word[0].isalpha() for word in line.split()) < 2:
            break
    below = [line for line in lines[start:] if line.strip()]
    return len(lines) if all(len(_words(line)) == len(_words(lines[first])) for line in below) else start


def _split(lines: list[str], name: str, skipped: int, wanted: Wanted) -> list[list[str]]:
    """By position if the columns line up, since a value may then be empty or hold a space. If not, by words."""
    words = [_words(line) for line in lines]
    counts = {len(row) for row in words[1:] if row}
    if wanted.keys and wanted.options.across and counts == {len(words[0]) + 1} and not names_in(words[0], wanted.keys):
        words[0].insert(0, "")
    is_even = counts <= {len(words[0])}
    if extents := _extents(lines, wanted):
        header = [lines[0][start:end].strip() for start, end in extents]
        has_as_many_names = names_in(header, wanted.headers) >= names_in(words[0], wanted.headers)
        has_phrases = any(" " in cell for cell in header) and not wanted.options.numbered
        is_named_whole = any(" " in cell and names_in([cell], wanted.headers) for cell in header)
        if has_as_many_names and (not is_even or len(header) == len(words[0]) or (has_phrases and is_named_whole)):
            return [[line[start:end].strip().strip('"') for start, end in extents] for line in lines]
    if is_even:
        return words
    place = next(place for place, row in enumerate(words) if row and len(row) != len(words[0]))
    raise fault(
        f"{name}, line {skipped + place + 1} has {len(words[place])} values, but the first has {len(words[0])}",
        wanted.span,
        "its columns do not line up, so the values cannot be told apart",
        "if each column has a fixed width, give them after the path, as in: widths 8, 3, 12",
    )


def _extents(lines: list[str], wanted: Wanted) -> list[Extent] | None:
    """Where each column starts and ends, from the gaps that run down the whole block."""
    header, body = lines[0], _outline(lines[1:])
    names = set(map(plain_header, wanted.headers))
    extents: list[Extent] = []
    for run in re.finditer(r"\S+", _outline([header, body])):
        start, end = run.span()
        if extents and start - extents[-1][1] == 1:
            # One space parts the words of a value or a header, unless there is a column with both on each side.
            pieces = [line[a:b] for line in (header, body) for a, b in (extents[-1], (start, end))]
            if not all(map(str.strip, pieces)) or plain_header(header[extents[-1][0] : end]) in names:
                start = extents.pop()[0]
        extents.append((start, end))
    titles = [header[start:end].strip() for start, end in extents]
    # A header that stands beside its values, and not over them, would seem to head an empty column.
    is_offset = "" in titles and not all(body[start:end].strip() for start, end in extents)
    is_crossed = any("  " in title for title in titles)
    has_run_together = any(" " in title and all(map(is_numeral, title.split())) for title in titles)
    return None if is_offset or is_crossed or has_run_together or len(extents) < 2 else extents


def _outline(lines: Sequence[str]) -> str:
    """A line that is blank wherever all of these are."""
    used = np.zeros(max(map(len, lines), default=0), bool)
    for line in lines:
        used[: len(line)] |= np.frombuffer(line.encode("ascii", "replace"), np.uint8) != ord(" ")
    return "".join(np.where(used, "x", " "))
