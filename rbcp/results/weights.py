"""The plot of weights beside risk shares and budgets."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, Formatter, FuncFormatter, MaxNLocator, PercentFormatter

from rbcp.results.figures import COLOURS, INK, label, new_figure, style_axes

MOST_NAMED = 40
_MOST_TRADES = 25
_LARGEST, _SMALLEST = 12, 5


def plot_weights(table: pd.DataFrame, *, fractions: bool = True) -> Figure:
    """``table`` has the columns weight, or a factor's exposure, and share. It may have budget and standard_error.

    Weights are shown in per cent if they are ``fractions`` of capital. With too many assets to name, they
    are ranked by weight and only the two ends are named.
    """
    if "budget" in table and table["budget"].isna().all():
        table = table.drop(columns="budget")
    if "exposure" in table:
        figure = new_figure(9, 1.5 + 0.24 * max(len(table), 5))
        _draw_named(figure, table.rename(columns={"exposure": "weight"}), "Exposure", fractions=False)
    elif len(table) <= MOST_NAMED:
        figure = new_figure(9, 1.5 + 0.24 * max(len(table), 5))
        _draw_named(figure, table, "Weight", fractions)
    else:
        figure = new_figure(10, 5.4)
        _draw_ranked(figure, table.sort_values("weight", ascending=False, kind="stable"), fractions)
    return _with_legend(figure)


def plot_trades(trades: pd.DataFrame, capital: float) -> Figure:
    """Positions and shares of the risk, before and after. Of many assets, those with the largest trades are shown."""
    sizes = trades["trade"].abs().to_numpy()
    table = trades.iloc[np.sort(np.argsort(-sizes, kind="stable")[:_MOST_TRADES])]
    figure = new_figure(9, 1.5 + 0.32 * max(len(table), 4))
    left, right = figure.subplots(1, 2, sharey=True)
    title = "Part of the capital" + f", for the {len(table)} largest trades" * (len(table) < len(trades))
    panels = (left, table[["held", "target"]] / capital, title), (right, table.filter(like="share"), "Share of risk")
    for axes, pair, name in panels:
        _frame(axes, table.index, name, fractions=True)
        for side, (when, colour) in enumerate((("Before", "#9aa3ae"), ("After", COLOURS[0]))):
            rows = np.arange(len(table)) + 0.38 * (side - 0.5)
            axes.barh(rows, pair.iloc[:, side].fillna(0.0), height=0.38, color=colour, label=when)
    return _with_legend(figure)


def _with_legend(figure: Figure) -> Figure:
    entries = {
        text: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="outside lower right", ncols=2, frameon=False)
    return figure


def _formatter(fractions: bool) -> Formatter:
    return PercentFormatter(1.0) if fractions else FuncFormatter(_plain_number)


def _plain_number(value: float, position: int | None = None) -> str:
    """With k and M for large amounts, but without the m that would turn 0.5 into 500m."""
    return EngFormatter(sep="").format_eng(value) if abs(value) >= 1000 else f"{round(value, 12) + 0.0:g}"


def _bars(axes: Axes, values: pd.Series, colour: str, title: str, fractions: bool) -> None:
    _frame(axes, values.index, title, fractions)
    axes.barh(np.arange(len(values)), values.fillna(0.0), height=0.7, color=colour)


def _frame(axes: Axes, names: pd.Index, title: str, fractions: bool) -> None:
    style_axes(axes).grid(False, axis="y")
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_yticks(np.arange(len(names)), [label(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(_formatter(fractions))
    axes.set_title(title, loc="left", fontsize=11)


def _weight_bars(axes: Axes, table: pd.DataFrame, title: str, fractions: bool) -> None:
    _bars(axes, table["weight"], COLOURS[0], title, fractions)
    if "standard_error" in table:
        rows, errors = np.arange(len(table)), table["standard_error"]
        axes.errorbar(table["weight"], rows, xerr=errors, fmt="none", ecolor=INK, capsize=2, label="± 1 standard error")


def _draw_named(figure: Figure, table: pd.DataFrame, title: str, fractions: bool) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    _weight_bars(left, table, title, fractions)
    _bars(right, table["share"], COLOURS[1], "Share of risk", True)
    if "budget" in table:
        right.plot(table["budget"], np.arange(len(table)), "|", color=INK, markersize=14, mew=2, label="Budget")


def _draw_ranked(figure: Figure, table: pd.DataFrame, fractions: bool) -> None:
    panels = figure.subplot_mosaic([["weight", "ends"], ["share", "ends"]], width_ratios=[2.2, 1])
    ranks = np.arange(1, len(table) + 1)
    edges = np.arange(len(table) + 1) + 0.5
    for column, colour, title in (("weight", COLOURS[0], "Weight"), ("share", COLOURS[1], "Share of risk")):
        axes = style_axes(panels[column])
        axes.stairs(table[column].fillna(0.0), edges, fill=True, color=colour)
        axes.set_xlim(edges[0], edges[-1])
        axes.yaxis.set_major_formatter(_formatter(fractions or column == "share"))
        axes.set_title(title, loc="left", fontsize=11)
    panels["share"].set_xlabel(
        f"{len(table):,} {'groups' if table.index.name == 'group' else 'assets'}, ranked by weight"
    )
    if "budget" in table:
        panels["share"].plot(ranks, table["budget"], ".", color=INK, markersize=2.5, label="Budget")
    if "standard_error" in table:
        low, high = table["weight"] - table["standard_error"], table["weight"] + table["standard_error"]
        panels["weight"].fill_between(ranks, low, high, step="mid", color=INK, alpha=0.3, linewidth=0)
    ends = table.iloc[[*range(_LARGEST), *range(-_SMALLEST, 0)]]
    _weight_bars(panels["ends"], ends, f"Top {_LARGEST} and bottom {_SMALLEST}", fractions)
    panels["ends"].axhline(_LARGEST - 0.5, color=INK, linewidth=0.8, linestyle=":")
