"""Lark's parser for `grammar.lark`.

Working out its tables takes longer than all the rest of loading a small spec, so they are kept in `parse_tables.json`.
After a change to the grammar, `write_tables` writes that again. Until then it is not used.
"""

import hashlib
import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import lark
from lark.grammar import Rule
from lark.lexer import TerminalDef

_TABLES = "parse_tables.json"


@cache
def grammar() -> lark.Lark:
    kept = kept_tables()
    if (kept["grammar"], kept["lark"]) == (grammar_hash(), lark.__version__):
        return lark.Lark.load(kept["parser"])
    return built_grammar()


def built_grammar() -> lark.Lark:
    return lark.Lark(
        _text(),
        parser="lalr",
        lexer="basic",
        start=["start", "unused"],
        keep_all_tokens=True,
        maybe_placeholders=False,
    )


def kept_tables() -> Any:
    return json.loads(files("thiele.dsl").joinpath(_TABLES).read_bytes(), object_hook=_with_numbered_keys)


def grammar_hash() -> str:
    return hashlib.sha256(_text().encode()).hexdigest()


def _text() -> str:
    text = files("thiele.dsl").joinpath("grammar.lark").read_text(encoding="utf-8")
    # Lark drops terminals that no rule uses, and the layout and the error messages need these.
    return text + "\nunused: NEWLINE | SEMICOLON | STRAY\n"


def _with_numbered_keys(table: dict[str, Any]) -> dict[Any, Any]:
    """JSON's keys are all text, but Lark numbers its states, tokens and rules."""
    return dict(zip(map(int, table), table.values(), strict=True)) if next(iter(table), "").isdecimal() else table


def write_tables() -> None:
    data, memo = built_grammar().memo_serialize([TerminalDef, Rule])
    kept = {"grammar": grammar_hash(), "lark": lark.__version__, "parser": {"data": data, "memo": memo}}
    text = json.dumps(kept, separators=(",", ":"), default=sorted)
    Path(__file__).resolve().with_name(_TABLES).write_text(text + "\n", encoding="utf-8")
