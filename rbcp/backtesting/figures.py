"""Wealth, drawdowns, weights, leverage and risk shares through time."""

import math
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbcp.results.figures import COLOURS, label, new_figure, style_axes
from rbcp.support.arrays import Array

MOST_ASSETS = 20
# More points than this would add bytes to a page but nothing to the picture.
MOST_POINTS = 1200
MOST_STACKS = 240

_LINES = ("-", "--", ":", "-.")


def _times(axes: Axes, dates: pd.Index) -> Any:
    if not isinstance(dates, pd.DatetimeIndex):
        return dates.to_numpy() if pd.api.types.is_numeric_dtype(dates) else np.arange(len(dates))
    locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    return dates.tz_localize(None).to_numpy()


def _outline(values: Array) -> Any:
    """The rows to draw: the ends, and the lowest and the highest of each short run, so that no extreme is lost."""
    if len(values) <= MOST_POINTS:
        return slice(None)
    size = math.ceil(2 * len(values) / MOST_POINTS)
    runs = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(runs))
    return np.unique(np.concatenate([[0, len(values) - 1], starts + runs.argmin(axis=1), starts + runs.argmax(axis=1)]))


def _lines(table: pd.DataFrame, height: float, width: float) -> tuple[Figure, Axes]:
    figure = new_figure(9, max(height, 0.22 * table.shape[1] + 0.5))
    axes = style_axes(figure.subplots())
    times = _times(axes, table.index)
    for position, (name, column) in enumerate(table.items()):
        turn, colour = divmod(position, len(COLOURS))
        values = column.to_numpy()
        rows = _outline(values)
        style = _LINES[turn % len(_LINES)]
        axes.plot(times[rows], values[rows], linestyle=style, color=COLOURS[colour], lw=width, label=label(name))
    axes.margins(x=0)
    for line in figure.legend(loc="outside right upper", frameon=False, fontsize=9).get_lines():
        line.set_linewidth(2)
    return figure, axes


def wealth_figure(wealth: pd.DataFrame) -> Figure:
    figure, axes = _lines(wealth, 4.2, 1.1)
    lowest, highest = wealth.to_numpy().min(), wealth.to_numpy().max()
    axes.set_ylabel("Wealth")
    if highest > 4 * lowest > 0:
        axes.set_yscale("log")
        axes.set_ylabel("Wealth (log scale)")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if highest < 1e4 * lowest else (1,)))
        axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    return figure


def drawdown_figure(drawdowns: pd.DataFrame) -> Figure:
    figure, axes = _lines(drawdowns, 3.4, 0.8)
    axes.set_ylim(max(1.05 * drawdowns.to_numpy().max(), 1e-3), 0)
    axes.set_ylabel("Drawdown")
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return figure


def level_figure(levels: pd.DataFrame, name: str) -> Figure:
    figure, axes = _lines(levels.replace(np.inf, np.nan), 3.0, 1.1)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.set_ylabel(name)
    return figure


def shares_figure(shares: Mapping[str, pd.DataFrame]) -> Figure:
    """The panels come in pairs, forecast and realised, which stand side by side on one scale."""
    figure = _stacks({name: table.fillna(0.0) for name, table in shares.items()}, across=2)
    for pair in zip(figure.axes[::2], figure.axes[1::2], strict=True):
        lows, highs = zip(*(axes.get_ylim() for axes in pair), strict=True)
        firsts, lasts = zip(*(axes.get_xlim() for axes in pair), strict=True)
        for axes in pair:
            # The shares of a hedged book run off to any size whenever its risk is near zero.
            axes.set(ylim=(max(min(lows), -1), min(max(highs), 2)), xlim=(min(firsts), max(lasts)))
    return figure


def weights_figure(holdings: Mapping[str, pd.DataFrame]) -> Figure:
    return _stacks(holdings, across=1 if len(holdings) <= 2 else 2)


def _stacks(holdings: Mapping[str, pd.DataFrame], across: int) -> Figure:
    """A panel for each table, with its positive entries stacked above zero and its negative ones below."""
    first = next(iter(holdings.values()))
    sizes = sum(np.abs(table.to_numpy()).mean(axis=0) for table in holdings.values())
    count = first.shape[1] if first.shape[1] <= MOST_ASSETS else MOST_ASSETS - 1
    shown = np.sort(np.argsort(-np.asarray(sizes), kind="stable")[:count])
    others = np.setdiff1d(np.arange(first.shape[1]), shown)
    names = [label(name, most=20) for name in first.columns[shown]] + [f"{len(others):,} others"] * bool(len(others))
    palette = list(COLOURS) if count <= len(COLOURS) else [matplotlib.colormaps["tab20"](k) for k in range(20)]
    colours = [*palette[:count], "#e3e7ec"]

    down = math.ceil(len(holdings) / across)
    figure = new_figure(9, max(2.1 * down + 0.4, 0.2 * len(names) + 0.5))
    for position, (name, table) in enumerate(holdings.items()):
        axes = style_axes(figure.add_subplot(down, across, position + 1))
        rows = np.unique(np.linspace(0, len(table) - 1, MOST_STACKS).round().astype(int))
        times, weights = _times(axes, table.index)[rows], table.to_numpy()[rows]
        for side in (np.maximum(weights, 0), np.minimum(weights, 0))[: 1 + bool((weights < 0).any())]:
            layers = [*side[:, shown].T, *[side[:, others].sum(axis=1)] * bool(len(others))]
            areas = axes.stackplot(times, layers, colors=colours, linewidth=0)
        axes.margins(0)
        axes.set_title(label(name, most=40), loc="left", fontsize=10)
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    figure.legend(areas[::-1], names[::-1], loc="outside right upper", frameon=False, fontsize=8)
    return figure
