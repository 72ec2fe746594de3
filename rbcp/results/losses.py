"""The plot of a portfolio's losses, with their value-at-risk and tail."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from rbcp.results.figures import COLOURS, INK, label, new_figure, style_axes
from rbcp.risk.shortfall import upper_quantile
from rbcp.support.arrays import Array

_MOST_POINTS = 1500


def plot_losses(
    losses: Array, probabilities: Array, level: float, marks: Mapping[str, float], *, fractions: bool = True
) -> Figure:
    """A histogram, and beside it the worst ``1 - level`` on a logarithmic axis, where rare losses can be seen.

    ``marks`` are further losses to draw a line at, by name.
    """
    var = upper_quantile(losses, probabilities, 1 - level)
    lines = {f"VaR at {100 * level:.6g}%": var, **marks}
    figure = new_figure(9, 3.8)
    left, right = figure.subplots(1, 2, width_ratios=[1.4, 1])
    _histogram(left, losses, probabilities, var, list(lines.values()))
    _tail(right, losses, probabilities, var)
    for (name, value), colour, dashes in zip(
        lines.items(), (INK, COLOURS[2], COLOURS[4]), ("--", "-", "-."), strict=False
    ):
        amount = f"{value:.2%}" if fractions else f"{value:,.6g}"
        left.axvline(value, color=colour, linestyle=dashes, linewidth=1.4, label=f"{label(name, 44)}: {amount}")
        if value >= var:
            right.axvline(value, color=colour, linestyle=dashes, linewidth=1.4)
    for axes, title in ((left, "Distribution of the loss"), (right, "The tail")):
        style_axes(axes).set_title(title, loc="left", fontsize=11)
        axes.set_xlabel("Loss (a gain is negative)" if axes is left else "Loss")
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(PercentFormatter(1.0) if fractions else EngFormatter(sep=""))
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _histogram(axes: Axes, losses: Array, probabilities: Array, var: float, shown: list[float]) -> None:
    # A few outliers would squeeze the body into a bar or two. The worst of them are in the other panel.
    low = min(upper_quantile(losses, probabilities, 0.999), *shown)
    high = max(upper_quantile(losses, probabilities, 0.001), *shown)
    width = (high - low or abs(high) or 1.0) / np.clip(np.sqrt(len(losses)), 8, 80)
    # An edge at the VaR leaves each bar wholly inside or outside the tail.
    edges = var + width * np.arange(np.floor((low - var) / width) - 1, np.floor((high - var) / width) + 2)
    mass, _ = np.histogram(losses, edges, weights=probabilities)
    colours = [COLOURS[3] if edge >= var else COLOURS[5] for edge in edges[:-1]]
    axes.bar(edges[:-1], mass, width, align="edge", color=colours, linewidth=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set_ylabel("Probability")


def _tail(axes: Axes, losses: Array, probabilities: Array, var: float) -> None:
    inside = np.flatnonzero((losses >= var) & (probabilities > 0))
    worst_first = inside[np.argsort(-losses[inside])]
    exceedance = np.cumsum(probabilities[worst_first])
    kept = np.arange(len(inside))
    if len(inside) > _MOST_POINTS:
        kept = np.unique(np.geomspace(1, len(inside), _MOST_POINTS).round().astype(np.intp)) - 1
    axes.plot(losses[worst_first[kept]], exceedance[kept], color=COLOURS[3], drawstyle="steps-post")
    axes.plot(losses[worst_first[:20]], exceedance[:20], ".", color=COLOURS[3])
    axes.set_yscale("log")
    axes.set_ylabel("Probability of this loss or more")
