"""Charts, as SVG text."""

import io
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from thiele.cli.reports.spread import Spread

P = ParamSpec("P")

_COLOURS = ["#1f5f8b", "#d1722c", "#3f8f5b", "#a23b52", "#6b5ca5", "#7a6a53", "#2a9fb0", "#777777"]
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "thiele",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_FIGURES = FuncFormatter(lambda value, _: f"{round(value, 12):z,.12g}")


def _chart(draw: Callable[Concatenate[Axes, P], None]) -> Callable[P, str]:
    @wraps(draw)
    def svg(*arguments: P.args, **options: P.kwargs) -> str:
        with matplotlib.rc_context(_STYLE):
            figure, text = Figure(figsize=(6.4, 3.2), layout="constrained"), io.StringIO()
            axes = figure.add_subplot()
            axes.set_prop_cycle(color=_COLOURS)
            draw(axes, *arguments, **options)
            figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        return "<svg" + text.getvalue().partition("<svg")[2]

    return svg


@_chart
def over_time(axes: Axes, series: Mapping[str, Any], unit: str, per: str = "step") -> None:
    """A `Spread` is drawn as its mean, in a band from its 5th to its 95th percentile."""
    for name, values in series.items():
        spread = values if isinstance(values, Spread) else None
        middle = spread.mean() if spread else values
        times = np.arange(len(middle)) + (per == "year")
        (line,) = axes.plot(times, middle, label=name + ", mean and 5% to 95%" * bool(spread))
        if spread:
            axes.fill_between(times, *map(spread.percentile, (0.05, 0.95)), color=line.get_color(), alpha=0.15, lw=0)
    axes.axhline(0, color="#999999", lw=0.6)
    axes.set(xlabel=per, ylabel=unit)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(_FIGURES)
    axes.legend()


@_chart
def histograms(axes: Axes, series: Mapping[str, Spread], marks: Mapping[str, float], unit: str) -> None:
    edges = np.histogram_bin_edges(np.concatenate([each.values for each in series.values()]), bins=50).tolist()
    for name, spread in series.items():
        axes.hist(spread.values, edges, weights=100 * spread.shares, alpha=0.55, label=name)
    for place, (name, value) in enumerate(marks.items(), start=len(series)):
        axes.axvline(value, color=_COLOURS[place % len(_COLOURS)], ls="--", label=name)
    axes.set(xlabel=unit, ylabel="probability, %")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(_FIGURES)
    axes.legend()


@_chart
def tornado(axes: Axes, effects: Mapping[str, float]) -> None:
    for sign, label in ((1, "up 1%"), (-1, "down 1%")):
        axes.barh(list(effects), [sign * effect for effect in effects.values()], label=label)
    axes.invert_yaxis()
    axes.set_xlabel("effect, to first order")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(_FIGURES)
    axes.legend(loc="lower right")


@_chart
def heat_map(axes: Axes, cells: Mapping[tuple[float, float], float], keys: tuple[str, str]) -> None:
    rows, columns = (sorted({key[side] for key in cells}) for side in (0, 1))
    values = np.array([[cells.get((row, column), np.nan) for column in columns] for row in rows])
    largest = np.nanmax(np.abs(values))
    image = axes.imshow(values, "RdBu_r", vmin=-largest, vmax=largest, aspect="auto", interpolation="none")
    for axis, labels, name in ((axes.yaxis, rows, keys[0]), (axes.xaxis, columns, keys[1])):
        places = range(0, len(labels), len(labels) // 12 + 1)
        axis.set_ticks(places, [f"{labels[place]:g}" for place in places])
        axis.set_label_text(name)
    axes.figure.colorbar(image, ax=axes, format=_FIGURES, label="derivative")
