"""What can be told of a file's code page, which the file itself does not state."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

WESTERN = "cp1252"
_COMMONEST = ("gbk", "cp932", "cp949", "big5", "cp1251", "cp1250")
_OTHERS = (*_COMMONEST, "euc_jp", "cp950", "cp874", *(f"cp{n}" for n in range(1253, 1259)), "koi8_r", "cp866")
_OTHERS += ("iso8859_2", "cp852", "cp850", "cp437", "mac_roman")
_MOST_SEARCHED = 100_000

# Western words have an accent here and there. Other scripts come out as runs of accents, or as signs among letters.
_SIGNS = "\u201a\u0192\u201e\u2020\u2021\u02c6\u2030\u2039\u203a\u02dc¡¢¤¥¦¨©¬¯±³¶\xb8¹¼½¾¿\xd7÷"
GARBLED = rf"[^\x00-\x7f\s]{{3}}|^[^\x00-\x7f]{{2}}$|\p{{L}}[{_SIGNS}£]\p{{L}}|[{_SIGNS}£][À-ÿ]|[À-ÿ][{_SIGNS}]"


def misreadings(label: str) -> Iterator[tuple[str, str]]:
    """Each other code page, and what a label becomes if it is saved in that and read as Windows-1252."""
    for page in (*_OTHERS, "utf-8"):
        with suppress(UnicodeError):
            yield page, label.encode(page).decode(WESTERN)


def other_readings(data: bytes) -> list[str]:
    """Notes that let a reader of the language pick the code page."""
    notes = []
    for page in ("utf-8", *_COMMONEST):
        with suppress(UnicodeError):
            if (text := data.decode(page).strip()).replace("\t", " ").replace("\u3000", " ").isprintable():
                notes.append(f"with encoding \"{page}\" it reads '{text[:40]}'")
    return notes


def page_that_holds(data: bytes, headers: Collection[str]) -> str | None:
    """The code page in which the file has the spec's headers, if every such page gives the same text."""
    foreign = [header for header in headers if not header.isascii()]
    if not foreign:
        return None
    top = data[:_MOST_SEARCHED]
    found = {page: sum(_has_cell(top, header, page) for header in foreign) for page in (WESTERN, *_OTHERS)}
    best = max(found.values())
    if found[WESTERN] == best:
        return None
    pages: dict[int, str] = {}
    for page in (page for page, count in found.items() if count == best):
        with suppress(UnicodeError):
            pages.setdefault(hash(data.decode(page)), page)
    return next(iter(pages.values())) if len(pages) == 1 else None


def _has_cell(data: bytes, text: str, page: str) -> bool:
    try:
        return bool(re.search(rb'(?:^|[\s,;|"])' + re.escape(text.encode(page)) + rb'(?:$|[\s,;|"])', data))
    except UnicodeError:
        return False
