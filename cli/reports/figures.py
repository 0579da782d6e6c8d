"""How many places a number is shown to: as text for the screen or a page, and as a workbook's format."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from thiele.cli.reports.layout import Grid, Percent, Precision

_MOST_GIVEN_PLACES = 8
_MOST_PERCENT_PLACES = 4
_WHOLE_FROM = 10_000


class _Form(NamedTuple):
    places: int
    kind: Literal["f", "%", "e"]


def _exact_places(numbers: list[float], most: int) -> int | None:
    """The fewest that lose nothing but the noise of arithmetic."""
    noise = 1e-14 * max(map(abs, numbers))
    for places in range(most + 1):
        if all(abs(round(number, places) - number) <= noise for number in numbers):
            return places
    return None


def _form(values: Sequence[Any], precision: Precision) -> _Form:
    finite = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(map(abs, finite), default=0.0)
    if largest >= 1e15 or 0 < largest < 1e-6:
        return _Form(5, "e")
    if finite and all(isinstance(value, Percent) for value in finite):
        most = _MOST_GIVEN_PLACES if precision == "as given" else _MOST_PERCENT_PLACES
        places = _exact_places([100 * value for value in finite], most)
        return _Form(max(2, 1 - math.floor(math.log10(largest))) if places is None else places, "%")
    if all(value == int(value) for value in finite) or (precision == "whole" and largest >= _WHOLE_FROM):
        return _Form(0, "f")
    places = _exact_places(finite, _MOST_GIVEN_PLACES) if precision == "as given" else None
    if places is None:
        return _Form(max(2, 5 - math.floor(math.log10(largest))), "f")
    return _Form(max(2, places) if places else 0, "f")


def formatted(values: Sequence[Any], together: bool = True, precision: Precision = "six figures") -> list[str]:
    """Numbers to six figures or to the cent. Those that stand `together` share their decimal places."""
    if not together:
        return [formatted([value], precision=precision)[0] for value in values]
    return _texts(values, _form(values, precision))


def _texts(values: Sequence[Any], form: _Form) -> list[str]:
    def text(value: Any) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        return f"{value:z,.{form.places}{form.kind}}" if math.isfinite(value) else "n/a"

    return [text(value) for value in values]


def number_format(values: Sequence[Any], precision: Precision = "six figures") -> str:
    places, kind = _form(values, precision)
    return "0.00000E+00" if kind == "e" else f"#,##0{'.' * bool(places)}{'0' * places}{'%' * (kind == '%')}"


def texts_of(table: Grid) -> list[list[str]]:
    def texts(place: int, column: list[Any]) -> list[str]:
        if place < table.labels:
            return [str(cell) for cell in column]
        if table.is_mixed:
            return formatted(column, together=False, precision=table.precision)
        return _texts(column, _form(table.peers(place), table.precision))

    return [texts(place, column) for place, column in enumerate(table.columns)]
