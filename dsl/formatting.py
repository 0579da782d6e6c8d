"""Lays a spec out: indentation and spaces change, while line breaks and comments stay."""

from itertools import pairwise

from lark import Token

from thiele.dsl.layout import mark_ends
from thiele.dsl.parse import lex, parse
from thiele.dsl.source import Source
from thiele.dsl.syntax_errors import KEYWORDS

_INDENT = 2
_TIGHT_AFTER = {"LPAR", "LSQB", "DOT"}
_TIGHT_BEFORE = {"RPAR", "RSQB", "COMMA", "COLON", "DOT", "SEMICOLON"}
_ENDS_A_VALUE = {"NAME", "NUMBER", "STRING", "RPAR", "RSQB"}


def formatted(source: Source) -> str:
    parse(source)
    tokens = lex(source.text)
    marked = mark_ends(tokens, [])
    starts = {token.start_pos for before, token in pairwise(marked) if before.type in ("END", "LBRACE")}
    starts |= {token.start_pos for token in marked[:1]}
    by_line: dict[int | None, list[Token]] = {}
    for token in (token for token in tokens if token.type != "NEWLINE"):
        by_line.setdefault(token.line, []).append(token)

    lines: list[str] = []
    depth = shift = 0
    last = None
    for number, text in enumerate(source.text.split("\n"), start=1):
        own, written_indent = by_line.get(number, []), len(text) - len(text.lstrip())
        indent = _INDENT * (depth - (bool(own) and own[0].type == "RBRACE"))
        if not own:
            if text.strip():
                lines.append(" " * indent + text.strip())
            elif lines and lines[-1]:
                lines.append("")
            continue
        if own[0].start_pos in starts:
            shift = indent - written_indent
        elif own[0].type not in ("RPAR", "RSQB") or written_indent + shift > indent:
            # A continued line moves with its statement, so that anything lined up stays so.
            indent = max(indent + _INDENT, written_indent + shift)
        comment = text[(own[-1].end_column or 1) - 1 :].rstrip().expandtabs(_INDENT)
        gap = max(len(comment) - len(comment.lstrip()), 2) if comment else 0
        lines.append(
            " " * indent + _spaced(own, None if own[0].start_pos in starts else last) + " " * gap + comment.lstrip()
        )
        last = own[-1]
        depth += sum((token.type == "LBRACE") - (token.type == "RBRACE") for token in own)
    return "\n".join(lines).rstrip("\n") + "\n"


def _spaced(tokens: list[Token], earlier: Token | None) -> str:
    """`earlier` ends the line that this one continues."""
    text = _plain(tokens[0])
    for place, (left, right) in enumerate(pairwise(tokens)):
        before = tokens[place - 1] if place else earlier
        is_tight = left.type in _TIGHT_AFTER or right.type in _TIGHT_BEFORE
        as_written = left.end_pos == right.start_pos
        if left.type in ("MINUS", "PLUS"):
            # After a word that may be a keyword, only the writer's spacing tells a sign from a subtraction.
            is_tight = as_written if before in KEYWORDS else before is None or before.type not in _ENDS_A_VALUE
        elif "DOTS" in (left.type, right.type):
            is_tight = is_tight or as_written
        elif left.type == "NAME" and right.type in ("LPAR", "LSQB"):
            is_tight = as_written or left not in KEYWORDS
        text += _plain(right) if is_tight else f" {_plain(right)}"
    return text


def _plain(token: Token) -> str:
    return f'"{token[1:-1]}"' if token.type == "STRING" else str(token)
