"""Times against size, drawn alike in every topic."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.harness.contest import FINISHED
from benchmarks.harness.isolation import TIME_LIMIT
from rbcp.results.figures import COLOURS, style_axes


def draw_times(axes: Axes, rows: pd.DataFrame, size: str, key: str, order: list[str]) -> None:
    """One line for each value of ``key``, styled by its place in ``order``. A cross is a run stopped at its limit."""
    style_axes(axes).set(xscale="log", yscale="log", xlabel=size)
    sizes = sorted(rows[size].unique())
    axes.set_xticks(sizes, [f"{value:,}" if value < 10_000 else f"$10^{{{np.log10(value):.2g}}}$" for value in sizes])
    axes.set_xticks([], minor=True)
    for place, name in enumerate(order):
        own = rows[rows[key] == name]
        finished, stopped = own[own["status"].isin(FINISHED)], own[own["status"] == TIME_LIMIT]
        colour, line = COLOURS[place % len(COLOURS)], ("-", "--", ":")[place // len(COLOURS)]
        if len(finished) or len(stopped):
            axes.plot(finished[size], finished["seconds"], line, marker="o", markersize=3, color=colour, label=name)
            axes.plot(stopped[size], stopped["seconds"], "x", color=colour)


def shared_legend(figure: Figure) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    figure.supylabel("seconds (a cross: stopped at the limit)", fontsize=10)
