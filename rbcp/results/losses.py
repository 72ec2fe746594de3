"""The plot of a portfolio's losses, with their value-at-risk and tail."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from rbcp.data.scenarios import Scenarios, loss_matrix, row_labels, stresses_of
from rbcp.results.figures import COLOURS, INK, label, new_figure, style_axes
from rbcp.results.tail import heaviest
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.risk.shortfall import ExpectedShortfall, upper_quantile
from rbcp.support.arrays import Array, is_uniform

_MOST_POINTS = 1500
_MOST_NAMED = 5


def plot_portfolio(
    market: Scenarios, losses: Array, weights: Array, measure: RiskMeasure, risk: float, *, fractions: bool
) -> Figure:
    """``plot_losses`` at the measure's level, naming the scenarios whose ``weights`` carry most of its risk."""
    level, probabilities = getattr(measure, "level", 0.95), market.probabilities
    level = level if level >= 0.25 else 0.95
    shortfall = ExpectedShortfall(level)
    marks = {"Mean of the tail (ES)": shortfall.risk(losses, None if is_uniform(probabilities) else probabilities)}
    # A drawdown builds up over many rows, so it has no place among the losses of single rows.
    if measure != shortfall and not Traits(measure).path:
        marks[repr(measure)] = risk
    rows = heaviest(losses, weights, _MOST_NAMED)
    index, stresses = loss_matrix(market).index, stresses_of(market)
    if index is None or isinstance(index, pd.RangeIndex):
        # The number of a simulated row tells a reader nothing.
        rows = rows[rows >= (market if stresses is None else stresses.unstressed).shape[0]]
    named = list(zip(row_labels(market, rows), losses[rows].tolist(), strict=True))
    return plot_losses(losses, probabilities, level, marks, fractions=fractions, named=named)


def plot_losses(
    losses: Array,
    probabilities: Array,
    level: float,
    marks: Mapping[str, float],
    *,
    fractions: bool = True,
    named: Sequence[tuple[object, float]] = (),
) -> Figure:
    """A histogram, and beside it the worst ``1 - level`` on a logarithmic axis, where rare losses can be seen.

    ``marks`` are further losses to draw a line at, by name, and ``named`` the labels and losses of scenarios.
    """
    var = upper_quantile(losses, probabilities, (1 - level) * (1 + 1e-12))  # As a result has it.
    lines = {f"VaR at {100 * level:.6g}%": var, **marks}
    figure = new_figure(9, 3.8)
    left, right = figure.subplots(1, 2, width_ratios=[1.4, 1])
    _histogram(left, losses, probabilities, var, list(lines.values()))
    _tail(right, losses, probabilities, var)
    _name(right, losses, probabilities, [(name, loss) for name, loss in named if loss >= var])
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


def _name(axes: Axes, losses: Array, probabilities: Array, named: list[tuple[object, float]]) -> None:
    """The curve falls to the right, so the corner above it is free for a column of labels that cannot collide."""
    for rank, (name, loss) in enumerate(sorted(named, key=lambda entry: entry[1])):
        point = loss, float(probabilities[losses >= loss].sum())
        axes.plot(*point, "o", color=COLOURS[3], markersize=5)
        axes.annotate(
            label(name, 22),
            point,
            (0.98, 0.96 - 0.075 * rank),
            textcoords="axes fraction",
            ha="right",
            va="center",
            fontsize=8,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
            arrowprops={"arrowstyle": "-", "color": "#9aa3ae", "linewidth": 0.6, "relpos": (0, 0.5), "shrinkA": 0},
        )
