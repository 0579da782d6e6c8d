"""The colours that a page's charts and a workbook's share."""

from itertools import cycle, islice

INK, LEVEL, RISE, FALL = "#1d2730", "#1f5f8b", "#d1722c", "#2a9fb0"
"""A rise is good news in a profit and bad in a liability, so neither is red or green."""

_INCOME = ("#1f5f8b", "#6fb1d6", "#3f8f5b", "#9ccfae")
_OUTGO = ("#d1722c", "#a23b52", "#e9b44c", "#6b5ca5", "#7a6a53", "#e39aa9")


def flow_colours(incomes: int, outgoes: int) -> list[str]:
    return [*islice(cycle(_INCOME), incomes), *islice(cycle(_OUTGO), outgoes)]
