"""Errors, warnings and notes: how they are collected, raised and laid out."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

from thiele.dsl.allowances import WarningName, is_allowed
from thiele.dsl.source import Span

Severity = Literal["error", "warning", "note"]

MOST_SHOWN = 25
WIDEST_EXCERPT = 160


@dataclass(frozen=True)
class Diagnostic:
    message: str
    span: Span | None = None
    notes: tuple[str, ...] = ()
    severity: Severity = "error"
    related: tuple[Span, ...] = ()

    def unless_allowed(self, name: WarningName) -> "Diagnostic | None":
        """With a last note that gives its name; or None if a comment in the spec allows it."""
        if self.span is None or self.span.source.is_library:
            return self
        if is_allowed(name, self.span):
            return None
        return replace(self, notes=(*self.notes, f"if it is meant, end the line with: # allow: {name}"))

    def __str__(self) -> str:
        spans = [self.span, *self.related] if self.span else []
        margin = max((len(str(span.line)) for span in spans), default=2)
        lines = [f"{self.severity}: {self.message}"]
        if self.span:
            lines.append(f"{' ' * margin}--> {self.span}")
        for span, before in zip(spans, [*spans[:1], *spans], strict=False):
            if span.source is not before.source:
                lines.append(f"{' ' * margin}--> {span}")
            lines += _excerpt(span, margin)
        lines += [f"{' ' * margin} = {note}" for note in self.notes]
        return "\n".join(printable(line) for line in lines)


def _excerpt(span: Span, margin: int) -> list[str]:
    text, indent = span.whole_line.replace("\t", " ").replace("\xa0", " "), span.column - 1
    if indent > WIDEST_EXCERPT - 20:
        text, indent = "..." + text[indent - 40 :], 43
    text = text[:WIDEST_EXCERPT].rstrip()
    carets = "^" * max(1, min(span.end - span.start, len(text) - indent))
    return [f"{span.line:>{margin}} | {text}", f"{' ' * margin} | {' ' * indent}{carets}"]


def printable(text: str) -> str:
    """Spell out control characters, so that text from a user's file cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class ThieleError(Exception):
    """A fault in a spec or its data. Its text names each place and cause."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self._diagnostics = diagnostics

    def __str__(self) -> str:
        shown = [str(diagnostic) for diagnostic in self._diagnostics[:MOST_SHOWN]]
        if len(self._diagnostics) > MOST_SHOWN:
            shown.append(f"and {len(self._diagnostics) - MOST_SHOWN:,} more errors")
        return "\n\n".join(shown)


class CallError(ThieleError):
    """A wrong call: an argument or option asks for something that the spec does not have."""


class ThieleWarning(UserWarning):
    """Something legal that may not be what was meant."""


def fault(message: str, span: Span | None = None, *notes: str) -> ThieleError:
    return ThieleError(Diagnostic(message, span, notes))


def wrong_call(message: str, *notes: str) -> CallError:
    return CallError(Diagnostic(message, None, notes))


class Report:
    """Gathers independent diagnostics. One that recurs, as under several margins, is kept once."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, Span | None], Diagnostic] = {}

    def add(self, diagnostic: Diagnostic) -> None:
        self._found.setdefault((diagnostic.message, diagnostic.span), diagnostic)

    def error(self, message: str, span: Span | None, *notes: str) -> None:
        self.add(Diagnostic(message, span, notes))

    def warn(self, message: str, span: Span | None, *notes: str, name: WarningName | None = None) -> None:
        """One with a name can be allowed by a comment."""
        warning = Diagnostic(message, span, notes, "warning")
        if kept := warning.unless_allowed(name) if name else warning:
            self.add(kept)

    def absorb(self, error: ThieleError) -> None:
        for diagnostic in error.args:
            self.add(diagnostic)

    @contextmanager
    def absorbing(self) -> Iterator[None]:
        """Take in the errors of one piece of work, and carry on with the next."""
        try:
            yield
        except ThieleError as error:
            self.absorb(error)

    @property
    def errors(self) -> list[Diagnostic]:
        return [found for found in self._in_order() if found.severity == "error"]

    @property
    def warnings(self) -> list[Diagnostic]:
        return [found for found in self._in_order() if found.severity != "error"]

    def raise_errors(self) -> None:
        if errors := self.errors:
            raise ThieleError(*errors)

    def _in_order(self) -> list[Diagnostic]:
        return sorted(
            self._found.values(),
            key=lambda found: (found.span.source.name, found.span.start) if found.span else ("", 0),
        )


def nearest(word: str, known: Iterable[str]) -> str | None:
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.7)
    return by_folded[close[0]] if close else None


def did_you_mean(word: str, known: Iterable[str]) -> tuple[str, ...]:
    """A note that suggests the nearest known word, or no note."""
    return () if (match := nearest(word, known)) is None else (f"did you mean '{match}'?",)


def first_at(first: Span, again: Span) -> str:
    return f"first on line {first.line}" + (f" of {first.source.name}" if first.source is not again.source else "")


def listed(words: Sequence[str], joiner: str = "and", most: int = 12) -> str:
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return f"{', '.join(words[:-1])} {joiner} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def plain_number(value: float) -> str:
    return str(int(value)) if abs(value) < 1e15 and value == int(value) else repr(float(value))


def rounded_count(count: float, digits: int = 4) -> str:
    """It may be a mean, or of expected lives. A large one is written in full, with no exponent."""
    return f"{count:,.0f}" if count >= 10 ** (digits - 1) else f"{count:,.{digits}g}"
