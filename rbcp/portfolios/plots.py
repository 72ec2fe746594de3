"""The plots of a path and of a comparison."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rbcp.portfolios.summary import in_percent
from rbcp.results.figures import COLOURS, INK, label, new_figure, save_figure, style_axes
from rbcp.support.atomic_write import PathLike

_MOST_ASSETS = 30


def plot_path(
    summary: pd.DataFrame, interpolation: pd.DataFrame, frontier: pd.DataFrame, measure: str, path: PathLike | None
) -> Figure:
    """Return against risk, and what each step of return costs in distance from the budgets."""
    figure = new_figure(10, 4.5)
    plane, cost = (style_axes(axes) for axes in figure.subplots(1, 2))
    plane.plot(frontier["risk"], frontier["expected_return"], "--", color=INK, label="Efficient frontier")
    curves = (interpolation, "^-", "#8a929c", "Interpolated weights"), (summary, "x-", COLOURS[3], "Risk-budgeted path")
    for table, style, colour, name in curves:
        plane.plot(table["risk"], table["expected_return"], style, color=colour, label=name, markersize=4, linewidth=1)
        cost.plot(table["expected_return"], table["budget_distance"], style, color=colour, markersize=4, linewidth=1)
    for row, colour, name in (0, COLOURS[1], "Risk budgeting"), (-1, COLOURS[0], "Efficient portfolio"):
        plane.plot(summary["risk"].iloc[row], summary["expected_return"].iloc[row], "o", color=colour, label=name)
    plane.set(xlabel=f"Risk: {label(measure, 50)}", ylabel="Expected return")
    cost.set(xlabel="Expected return", ylabel="Distance from shares to budgets")
    plane.legend(frameon=False, fontsize=9)
    cost.locator_params("x", nbins=6)
    _percent(cost.yaxis, *([plane.xaxis, plane.yaxis, cost.xaxis] if in_percent(None, summary) else []))
    return _finished(figure, path)


def plot_comparison(
    weights: pd.DataFrame, shares: pd.DataFrame, summary: pd.DataFrame, measure: str, path: PathLike | None
) -> Figure:
    """Bars of weights and of shares, beside return against risk. Of many assets, the largest positions are shown."""
    figure = new_figure(12, 6.5)
    panels = figure.subplot_mosaic([["weights", "plane"], ["shares", "plane"]], width_ratios=[2.2, 1])
    shown = np.sort(np.argsort(-weights.abs().max(axis="columns").to_numpy(), kind="stable")[:_MOST_ASSETS])
    _bars(panels["weights"], weights.iloc[shown], "Weight")
    _bars(panels["shares"], shares.iloc[shown], "Share of risk")
    if len(shown) < len(weights):
        panels["weights"].set_title(f"The {len(shown)} largest positions of {len(weights):,}", fontsize=10)
    plane = style_axes(panels["plane"])
    height = "expected_return" if summary["expected_return"].notna().all() else "gini_shares"
    for (name, row), colour in zip(summary.iterrows(), cycle(COLOURS)):
        plane.plot(row["risk"], row[height], "o", color=colour, label=label(name), markersize=8)
    plane.set_xlabel(f"Risk: {label(measure, 40)}")
    plane.set_ylabel("Expected return" if height == "expected_return" else "Gini index of the shares")
    plane.locator_params("x", nbins=5)
    if in_percent(weights, summary):
        _percent(plane.xaxis, *([plane.yaxis] if height == "expected_return" else []))
    figure.legend(loc="outside upper center", ncols=min(len(summary), 6), frameon=False, fontsize=9)
    return _finished(figure, path)


def _bars(axes: Axes, table: pd.DataFrame, title: str) -> None:
    places, width = np.arange(len(table)), 0.8 / table.shape[1]
    for number, (column, colour) in enumerate(zip(table.to_numpy().T, cycle(COLOURS))):
        axes.bar(places - 0.4 + (number + 0.5) * width, column, width, color=colour)
    names = [label(name, 14) for name in table.index]
    crowded = len(names) * max(map(len, names)) > 80
    style_axes(axes).set_xticks(places, names, rotation=60 * crowded, ha="right" if crowded else "center")
    axes.xaxis.grid(False)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylabel(title)


def _percent(*axes: Axis) -> None:
    for axis in axes:
        axis.set_major_formatter(lambda value, _: f"{round(100 * value, 10) + 0.0:g}%")


def _finished(figure: Figure, path: PathLike | None) -> Figure:
    if path is not None:
        save_figure(figure, path)
    return figure
