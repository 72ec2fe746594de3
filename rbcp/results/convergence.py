"""The plot of the bounds closing."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbcp.results.figures import COLOURS, INK, new_figure, style_axes
from rbcp.support.arrays import Array
from rbcp.support.progress import Iteration

# A gap that rounds to zero is drawn here, as a logarithmic axis has no place for it.
_ROUNDING = 1e-16


def plot_convergence(history: Sequence[Iteration], tol: float) -> Figure:
    """The two bounds by iteration, and their relative gap against the tolerance."""
    steps = np.array([row.iteration for row in history])
    lower, upper, gap = np.array([(row.lower_bound, row.upper_bound, row.gap) for row in history], dtype=float).T
    figure = new_figure(9, 3.4)
    left, right = figure.subplots(1, 2, sharex=True)
    _line(left, steps, upper, COLOURS[3], "Upper bound")
    _line(left, steps, np.where(lower == 0, np.nan, lower), COLOURS[0], "Lower bound")
    left.ticklabel_format(axis="y", useOffset=False)
    _line(right, steps, np.maximum(gap, _ROUNDING), COLOURS[2], "Gap")
    right.axhline(max(tol, _ROUNDING), color=INK, linewidth=1, linestyle="--", label=f"Tolerance, {tol:g}")
    right.set_yscale("log")
    for axes, title in ((left, "Bounds on the optimum"), (right, "Relative gap")):
        style_axes(axes).set_title(title, loc="left", fontsize=11)
        axes.set_xlabel("Iteration")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axes.legend(frameon=False, fontsize=9)
    return figure


def _line(axes: Axes, steps: Array, values: Array, colour: str, name: str) -> None:
    shown = np.where(np.isfinite(values), values, np.nan)
    axes.plot(steps, shown, color=colour, marker="o" if len(steps) <= 40 else "", markersize=4, label=name)
