"""Charts of Excel's own, which read the cells of their sheet."""

from typing import Any

from thiele.cli.reports.document import Bar, Changes, Flows, Waterfall
from thiele.cli.reports.layout import Grid
from thiele.cli.reports.palette import FALL, INK, LEVEL, RISE, flow_colours

ROWS = 19
"""How many a chart covers."""
_SIZE = {"width": 700, "height": 20 * ROWS - 12}
_FIGURES: dict[str, Any] = {"num_format": "General", "major_gridlines": {"visible": True, "line": {"color": "#e3e7eb"}}}
_LABELS = {"label_position": "low", "num_font": {"size": 8}}


class _Cells:
    """The columns of a table as a chart refers to them."""

    def __init__(self, sheet: Any, header_row: int, rows: range) -> None:
        self._name, self._top, self._rows = sheet.name, header_row, rows

    def series(self, column: int, **options: Any) -> dict[str, Any]:
        first, last = self._top + 1 + self._rows[0], self._top + 1 + self._rows[-1]
        return {
            "name": [self._name, self._top, column],
            "categories": [self._name, first, 0, last, 0],
            "values": [self._name, first, column, last, column],
            **options,
        }


def draw(
    book: Any, sheet: Any, drawing: Flows | Changes | Waterfall, table: Grid, row: int, top: int, widths: list[int]
) -> None:
    """Puts the chart at `row`, for a table whose headers are on row `top`."""
    count = len(table.columns[0])
    largest = max(abs(cell) for cell in table.columns[1] if cell is not None)
    figures = _FIGURES | ({"num_format": "#,##0"} if largest >= 1_000 else {})
    match drawing:
        case Flows():
            chart = _flows(book, _Cells(sheet, top, range(count - 1)), table, drawing.incomes)
        case Changes():
            chart = book.add_chart({"type": "bar"})
            cells = _Cells(sheet, top, range(1, count))
            chart.add_series(cells.series(drawing.column, fill={"color": LEVEL}, gap=50))
            chart.set_legend({"none": True})
        case Waterfall():
            chart = _waterfall(book, sheet, drawing, top, len(widths))
            if drawing.in_percent:
                figures["num_format"] = "0.00%"
            if drawing.cut_at:
                figures["min" if drawing.cut_at > 0 else "max"] = drawing.cut_at
    is_sideways = isinstance(drawing, Changes)
    chart.set_x_axis(figures if is_sideways else _LABELS)
    chart.set_y_axis(_LABELS | {"reverse": True} if is_sideways else figures)
    chart.set_title({"none": True})
    chart.set_size(_SIZE)
    chart.show_hidden_data()
    sheet.insert_chart(row, 0, chart, {"y_offset": 4})


def _flows(book: Any, cells: _Cells, table: Grid, incomes: int) -> Any:
    """The balance as bars, and each flow as a line."""
    balance = len(table.headers) - 1
    chart, lines = book.add_chart({"type": "column"}), book.add_chart({"type": "line"})
    chart.add_series(cells.series(balance, fill={"color": "#b8c2cc"}, gap=40))
    for column, colour in enumerate(flow_colours(incomes, balance - 1 - incomes), start=1):
        lines.add_series(cells.series(column, line={"color": colour, "width": 1.75}))
    chart.combine(lines)
    chart.set_legend({"position": "top"})
    return chart


def _stacked(bar: Bar) -> dict[str, float]:
    """Excel stacks what is above 0 apart from what is below, so a bar that crosses it is in two parts."""
    low, high = sorted((bar.start, bar.end))
    kind = "level" if bar.is_level else "rise" if bar.end > bar.start else "fall"
    return {
        "gap": max(low, 0) + min(high, 0),
        f"{kind} above 0": max(high, 0) - max(low, 0),
        f"{kind} below 0": min(low, 0) - min(high, 0),
        "label at": bar.end if bar.is_level else high,
    }


def _waterfall(book: Any, sheet: Any, drawing: Waterfall, top: int, first_column: int) -> Any:
    """Stacked bars on unseen ones, from hidden columns beside the table."""
    fills: dict[str, Any] = {"gap": {"none": True}}
    for kind, colour in (("level", LEVEL), ("rise", RISE), ("fall", FALL)):
        fills |= {f"{kind} {side} 0": {"color": colour} for side in ("above", "below")}
    parts, columns = [_stacked(bar) for bar in drawing.bars], dict(enumerate([*fills, "label at"], first_column))
    for column, name in columns.items():
        sheet.write_column(top, column, [name, *(each.get(name, 0) for each in parts)])
    sheet.set_column(first_column, max(columns), None, None, {"hidden": True})
    cells = _Cells(sheet, top, range(len(parts)))
    chart, labels = book.add_chart({"type": "column", "subtype": "stacked"}), book.add_chart({"type": "line"})
    for column, fill in enumerate(fills.values(), first_column):
        chart.add_series(cells.series(column, fill=fill, gap=40))
    font = {"size": 8, "color": INK}
    texts = [{"value": bar.figure, "font": font} for bar in drawing.bars]
    above = {"value": True, "position": "above", "custom": texts}
    labels.add_series(cells.series(max(columns), line={"none": True}, data_labels=above))
    chart.combine(labels)
    chart.set_legend({"none": True})
    return chart
