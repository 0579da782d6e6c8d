"""Charts, as SVG text."""

import io
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from thiele.cli.reports.document import Changes, Flows, Waterfall
from thiele.cli.reports.figures import formatted
from thiele.cli.reports.layout import Grid, Percent
from thiele.cli.reports.palette import FALL, INK, LEVEL, RISE, flow_colours
from thiele.cli.reports.spread import Spread

P = ParamSpec("P")

_COLOURS = ["#1f5f8b", "#d1722c", "#3f8f5b", "#a23b52", "#6b5ca5", "#7a6a53", "#2a9fb0", "#777777"]
_BARS = 51
# Whatever the program has set, a report looks the same and needs no LaTeX. Setting the back end would load one.
_DEFAULTS: Any = {name: value for name, value in dict.items(matplotlib.rcParamsDefault) if name != "backend"}
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "thiele",
    "text.parse_math": False,
    "font.size": 9,
    "axes.axisbelow": True,
    "grid.color": "#e3e7eb",
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_FIGURES = FuncFormatter(lambda value, _: f"{round(value, 12):z,.12g}")
_PERCENTS = FuncFormatter(lambda value, _: f"{round(100 * value, 10):z,.10g}%")
_WIDE = 9.0


def _chart(draw: Callable[Concatenate[Axes, P], None]) -> Callable[P, str]:
    @wraps(draw)
    def svg(*arguments: P.args, **options: P.kwargs) -> str:
        with matplotlib.rc_context(_DEFAULTS | _STYLE):
            figure, text = Figure(figsize=(6.4, 3.2), layout="constrained"), io.StringIO()
            axes = figure.add_subplot()
            axes.set_prop_cycle(color=_COLOURS)
            draw(axes, *arguments, **options)
            figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        return "<svg" + text.getvalue().partition("<svg")[2]

    return svg


@_chart
def over_time(axes: Axes, series: Mapping[str, Any], unit: str, in_percent: bool = False) -> None:
    """A `Spread` is drawn as its mean, in a band from its 5th to its 95th percentile."""
    is_spread = any(isinstance(values, Spread) for values in series.values())
    for name, values in series.items():
        spread = values if isinstance(values, Spread) else None
        middle = spread.mean() if spread else values
        times = np.arange(len(middle))
        (line,) = axes.plot(times, middle, label=f"{name}, mean and 5% to 95%" if spread else name)
        if spread:
            axes.fill_between(times, *map(spread.percentile, (0.05, 0.95)), color=line.get_color(), alpha=0.15, lw=0)
    axes.axhline(0, color="#999999", lw=0.6)
    axes.set(xlabel="step", ylabel=unit)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(_PERCENTS if in_percent else _FIGURES)
    axes.figure.legend(loc="outside upper center", ncols=4 if max(map(len, series)) < 16 and not is_spread else 2)


@_chart
def histograms(
    axes: Axes, series: Mapping[str, Spread], marks: Mapping[str, float], unit: str, in_percent: bool
) -> None:
    values = np.concatenate([each.values for each in series.values()])
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * (size := max(abs(low), abs(high))):
        # They are equal but for rounding, and share the middle bar.
        low, high = low - 0.01 * (size or 1), high + 0.01 * (size or 1)
    edges = np.linspace(low, high, _BARS + 1).tolist()
    for colour, (name, spread) in zip(_COLOURS, series.items(), strict=False):
        style: Any = {"histtype": "stepfilled", "facecolor": (colour, 0.25), "edgecolor": colour, "label": name}
        axes.hist(spread.values, edges, weights=100 * spread.shares, **style)
    for place, (name, value) in enumerate(marks.items(), start=len(series)):
        axes.axvline(value, color=_COLOURS[place % len(_COLOURS)], ls="--", label=name)
    axes.set(xlabel=unit, ylabel="probability, %")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(_PERCENTS if in_percent else _FIGURES)
    axes.legend()


@_chart
def tornado(axes: Axes, effects: Mapping[str, float]) -> None:
    _resize(axes, _WIDE, 0.9 + 0.26 * len(effects))
    for sign, label in ((1, "input up"), (-1, "input down")):
        axes.barh(list(effects), [sign * effect for effect in effects.values()], label=label)
    axes.invert_yaxis()
    axes.set_xlabel("effect of moving each input by 1% of its value, to first order")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(_FIGURES)
    axes.figure.legend(loc="outside upper center", ncols=2)


@_chart
def bars(axes: Axes, slopes: Mapping[str, float], key: str, heading: str, unit: str) -> None:
    axes.bar(range(len(slopes)), list(slopes.values()))
    _label_places(axes.xaxis, key, list(slopes))
    axes.set(ylabel=unit, title=heading)
    axes.yaxis.set_major_formatter(_FIGURES)


@_chart
def heat_map(axes: Axes, slopes: Any, keys: Mapping[str, list[str]], heading: str, unit: str) -> None:
    largest = np.nanmax(np.abs(slopes))
    image = axes.imshow(slopes, "RdBu_r", vmin=-largest, vmax=largest, aspect="auto", interpolation="none")
    for axis, (name, labels) in zip((axes.yaxis, axes.xaxis), keys.items(), strict=True):
        _label_places(axis, name, labels)
    axes.set_title(heading)
    axes.figure.colorbar(image, ax=axes, format=_FIGURES, label=unit)


def drawn(drawing: Flows | Changes | Waterfall, table: Grid) -> str:
    match drawing:
        case Flows(incomes):
            return _cash_flows(table, incomes)
        case Changes(column):
            return _changes(table.columns[0][1:], table.columns[column][1:])
        case Waterfall():
            return _waterfall(drawing)


@_chart
def _cash_flows(axes: Axes, table: Grid, incomes: int) -> None:
    """Income is stacked upward and outgo downward. The table's last row is its total."""
    _resize(axes, _WIDE, 3.6)
    years, *flows, balance = (np.array(column[:-1]) for column in table.columns)
    above, below, colours = np.zeros(len(years)), np.zeros(len(years)), flow_colours(incomes, len(flows) - incomes)
    marks: list[Any] = []
    for place, (flow, colour) in enumerate(zip(flows, colours, strict=True)):
        signed = flow if place < incomes else -flow
        marks.append(axes.bar(years, signed, bottom=np.where(signed > 0, above, below), color=colour))
        above, below = above + np.maximum(signed, 0), below + np.minimum(signed, 0)
    marks += axes.plot(years, balance, color=INK, marker="o", ms=2.5, lw=1.3)
    axes.axhline(0, color=INK, lw=0.6)
    axes.use_sticky_edges = False
    axes.grid(axis="y")
    axes.set_xlabel(table.headers[0])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter("{x:.0f}")
    axes.yaxis.set_major_formatter(_FIGURES)
    axes.figure.legend(marks, table.headers[1:], loc="outside upper center", ncols=min(len(marks), 5))


@_chart
def _changes(axes: Axes, labels: list[Any], changes: list[float]) -> None:
    rows = axes.barh(range(len(labels)), changes, 0.65, color=[RISE if change > 0 else FALL for change in changes])
    axes.bar_label(rows, formatted(changes, precision="whole"), padding=4)
    _lay_on_side(axes, [str(label) for label in labels])
    axes.axvline(0, color=INK, lw=0.6)
    axes.margins(x=0.14)
    axes.set_xlabel("change from the unstressed value")
    if isinstance(changes[0], Percent):
        axes.xaxis.set_major_formatter(_PERCENTS)


@_chart
def _waterfall(axes: Axes, drawing: Waterfall) -> None:
    for row, bar in enumerate(drawing.bars):
        start = drawing.cut_at if bar.is_level else bar.start
        colour = LEVEL if bar.is_level else RISE if bar.end > bar.start else FALL
        axes.barh(row, bar.end - start, 0.65, left=start, color=colour)
        weight = "bold" if bar.is_level else "normal"
        axes.annotate(
            bar.figure, (max(start, bar.end), row), (4, 0), textcoords="offset points", va="center", weight=weight
        )
        if row < len(drawing.bars) - 1:
            axes.plot([bar.end, bar.end], [row - 0.325, row + 1.325], color=INK, lw=0.6)
    _lay_on_side(axes, [bar.label for bar in drawing.bars])
    if drawing.in_percent:
        axes.xaxis.set_major_formatter(_PERCENTS)
    ends = [drawing.cut_at, *(bar.end for bar in drawing.bars)]
    room = (max(ends) - min(ends)) or 1
    axes.set_xlim(min(ends) - 0.02 * room * (min(ends) < drawing.cut_at), max(ends) + 0.14 * room)


def _lay_on_side(axes: Axes, labels: list[str]) -> None:
    _resize(axes, _WIDE, 0.8 + 0.3 * len(labels))
    axes.set_yticks(range(len(labels)), [label if len(label) <= 48 else f"{label[:45]}..." for label in labels])
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.grid(axis="x")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(_FIGURES)


def _resize(axes: Axes, width: float, height: float) -> None:
    assert isinstance(axes.figure, Figure)
    axes.figure.set_size_inches(width, height)


def _label_places(axis: Axis, name: str, labels: list[str]) -> None:
    places = range(0, len(labels), len(labels) // 12 + 1)
    axis.set_ticks(places, [labels[place] for place in places])
    axis.set_label_text(name)
