"""Finds where statements end, from line breaks and brackets."""

from lark import Token

_CLOSERS = {"RPAR": "LPAR", "RSQB": "LSQB"}
_CONTINUES_A_LINE = {
    *("PLUS", "MINUS", "STAR", "SLASHES", "MOD", "CARET", "COMPARES", "AND", "OR", "NOT"),
    *("THEN", "ELSE", "UNDER", "AT"),
}
_CLAUSES = {
    *("where", "within", "for", "per", "central", "correlated", "weighted", "extends", "starting"),
    *("sheet", "column", "across", "numbered", "interpolate", "carry", "as", "from", "rate"),
    *("range", "decimal", "dates", "part", "select", "ultimate", "identified"),
    *("encoding", "widths", "century", "dash", "skip", "include", "closed"),
    *("otherwise", "summed", "bands", "contractual", "unit", "growing"),
}


def follows_a_name(token: Token) -> bool:
    """Whether the word before this token, at the start of a line, is a name and not a keyword."""
    return token.type in ("EQUALS", "CHANGES", "DOT", "COLON", "LSQB")


def unclosed_brackets(tokens: list[Token]) -> list[Token]:
    """Each ( or [ that nothing closes. A brace cannot stand inside one, so the search ends there."""
    unclosed: list[Token] = []
    waiting: list[Token] = []
    for token in tokens:
        if token.type in _CLOSERS.values():
            waiting.append(token)
        elif token.type in _CLOSERS and waiting:
            waiting.pop()
        elif token.type in ("LBRACE", "RBRACE"):
            unclosed += waiting
            waiting = []
    return unclosed + waiting


def mark_ends(tokens: list[Token], unclosed: list[Token]) -> list[Token]:
    """Replace the line breaks that end a statement by END, and drop the others."""
    never_closed = {token.start_pos for token in unclosed}
    marked: list[Token] = []
    depth = statement_start = 0
    after_break = in_rows = False

    def end() -> None:
        if marked and marked[-1].type not in ("END", "LBRACE"):
            marked.append(Token("END", "", start_pos=marked[-1].end_pos, end_pos=marked[-1].end_pos))

    for token, following in zip(tokens, [*tokens[1:], *tokens[-1:]], strict=True):
        if token.type == "SEMICOLON":
            end()
            continue
        if token.type == "NEWLINE":
            after_break = depth == 0
            continue
        # In a table, a line that begins with a minus sign is a row with a negative key.
        continues = not in_rows and (
            token.type in _CONTINUES_A_LINE or (token in _CLAUSES and not follows_a_name(following))
        )
        if token.type == "RBRACE" or (after_break and not continues):
            end()
        after_break = False
        if marked and marked[-1].type in ("END", "LBRACE"):
            statement_start = len(marked)
        marked.append(token)
        if token.type in _CLOSERS.values() and token.start_pos not in never_closed:
            depth += 1
        elif token.type in _CLOSERS:
            depth = max(depth - 1, 0)
        elif token.type in ("LBRACE", "RBRACE"):
            in_rows = token.type == "LBRACE" and marked[statement_start] == "table"
    end()
    return marked


def statement_around(tokens: list[Token], index: int) -> tuple[int, int]:
    """The bounds of the statement that holds a token, with any block that it opens."""
    start = index
    while start > 0 and tokens[start - 1].type not in ("END", "LBRACE"):
        start -= 1
    depth = 0
    for stop in range(start, len(tokens)):
        depth += {"LBRACE": 1, "RBRACE": -1}.get(tokens[stop].type, 0)
        if tokens[stop].type == "END" and depth <= 0 and stop >= index:
            return start, stop + 1
    return start, len(tokens)
