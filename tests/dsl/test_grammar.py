"""The parser's tables are kept, and must be those of the grammar."""

import os

import pytest

from tests.helpers import EXAMPLE
from thiele.dsl import grammar, parse
from thiele.dsl.source import Source


def test_the_kept_tables_are_of_this_grammar():
    if os.environ.get("THIELE_UPDATE"):
        grammar.write_tables()
    assert grammar.kept_tables()["grammar"] == grammar.grammar_hash(), "THIELE_UPDATE=1 writes them again"


def test_the_kept_tables_parse_as_new_ones_do(monkeypatch):
    source = Source("term.thiele", EXAMPLE.read_text(encoding="utf-8"))
    by_kept, built = parse.parse(source), grammar.built_grammar()
    monkeypatch.setattr(parse, "grammar", lambda: built)
    assert parse.parse(source) == by_kept


@pytest.mark.parametrize("changed", ["grammar", "lark"])
def test_tables_of_another_grammar_or_lark_are_not_used(monkeypatch, changed):
    stale = grammar.kept_tables() | {changed: "another", "parser": None}
    monkeypatch.setattr(grammar, "kept_tables", lambda: stale)
    assert [token.type for token in grammar.grammar.__wrapped__().lex("x = 1")] == ["NAME", "EQUALS", "NUMBER"]
