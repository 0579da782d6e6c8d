"""The text of a spec, and places in it."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    text: str
    is_library: bool = False


@dataclass(frozen=True, repr=False)
class Span:
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def whole_line(self) -> str:
        stop = self.source.text.find("\n", self.start)
        return self.source.text[self.start - self.column + 1 : stop if stop >= 0 else None]

    def to(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)

    def __repr__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"
