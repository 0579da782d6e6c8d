"""Parses the text of a spec, and reports every statement that breaks the grammar."""

from collections.abc import Container

from lark import Token, Tree, UnexpectedToken

from thiele.dsl.build_expressions import span_of
from thiele.dsl.build_statements import Builder
from thiele.dsl.diagnostics import MOST_SHOWN, Report
from thiele.dsl.grammar import grammar
from thiele.dsl.layout import follows_a_name, mark_ends, statement_around, unclosed_brackets
from thiele.dsl.source import Source
from thiele.dsl.statements import Spec
from thiele.dsl.syntax_errors import KEYWORDS, explain

_BEFORE = {"on": ("step", "date"), "in": ("state",), "soa": ("(",)}


def lex(text: str) -> list[Token]:
    return [token.update(value="-") if token.type == "MINUS" else token for token in grammar().lex(text)]


def parse(source: Source) -> Spec:
    report = Report()
    tokens = lex(source.text)
    quoted = tuple(token[1:-1] for token in tokens if token.type == "STRING")
    unclosed = unclosed_brackets(tokens)
    tokens = mark_ends(tokens, unclosed)
    tree = None
    for _ in range(MOST_SHOWN):
        outcome = _attempt(tokens)
        if isinstance(outcome, Tree):
            tree = outcome
            break
        index, expected = outcome
        if index == len(tokens):
            report.error("this '{' is never closed", span_of(source, _last_open_brace(tokens)))
            break
        # Leave the broken statement out and try again, to find the errors in the others.
        start, stop = statement_around(tokens, index)
        culprits = [t for t in unclosed if any(t is token for token in tokens[start : index + 1])]
        if culprits and tokens[index].type in ("END", "LBRACE"):
            report.error(f"this '{culprits[-1]}' is never closed", span_of(source, culprits[-1]))
        else:
            report.add(explain(source, tokens[start:stop], index - start, expected))
        del tokens[start:stop]
    spec = Builder(source, report).transform(tree) if tree is not None else None
    report.raise_errors()
    assert spec is not None
    return spec.model_copy(update={"quoted": quoted})


def _attempt(tokens: list[Token]) -> Tree[Token] | tuple[int, set[str]]:
    """The tree; or the index of the first token that does not fit, and what would have."""
    parser = grammar().parse_interactive(start="start")
    index = 0
    try:
        for index, token in enumerate(tokens):
            if token.type == "NAME" and _tests_a_list(tokens, index, parser.choices()):
                token = token.update(type="AMONG")
            elif token.type == "NAME" and _is_keyword(tokens, index, set(parser.choices())):
                token = token.update(type=token.upper())
            parser.feed_token(token)
        index = len(tokens)
        tree: Tree[Token] = parser.feed_eof()
    except UnexpectedToken as error:
        return index, set(error.expected)
    return tree


def _tests_a_list(tokens: list[Token], index: int, fitting: Container[str]) -> bool:
    return tokens[index] == "in" and "AMONG" in fitting and "NAME" not in fitting and tokens[index + 1].type == "LSQB"


def _is_keyword(tokens: list[Token], index: int, fitting: set[str]) -> bool:
    word = tokens[index]
    if word not in KEYWORDS or word.upper() not in fitting:
        return False
    if "NAME" not in fitting:
        return True
    # Where a name would fit too, the next word decides.
    following = tokens[index + 1]
    if word in _BEFORE:
        return str(following) in _BEFORE[word]
    return not follows_a_name(following)


def _last_open_brace(tokens: list[Token]) -> Token:
    waiting: list[Token] = []
    for token in tokens:
        if token.type == "LBRACE":
            waiting.append(token)
        elif token.type == "RBRACE" and waiting:
            waiting.pop()
    return waiting[-1] if waiting else tokens[-1]
