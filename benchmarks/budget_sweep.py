"""Uneven budgets

Section 4.4 of the simulations paper, with its Figures 7 and 18: ES at 0.95 on two assets of its market, as the first
one's budget rises from 50% to 90%. Cells are seconds. `--exhaustive` runs every N from 1,000 to 5,000.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.harness import Mode, Row, contest, markets, plots
from benchmarks.harness.evaluator import Task
from rbcp.support.arrays import Array

RIVALS = ["rockafellar-uryasev/dual", "Ipopt", "SCS", "Clarabel", "MOSEK"]
SERIES = ["shocks", "scenarios"]


@dataclass(frozen=True)
class Split(Task):
    """Two assets, of which the first has this budget."""

    first: float = 0.5

    @property
    def budgets(self) -> Array:
        return np.array([self.first, 1 - self.first])


def run(mode: Mode) -> Iterator[Row]:
    counts = range(1000, 5001, 1000) if mode.exhaustive else mode.pick([60], [1000], [1000, 5000])
    laws = mode.pick(["gaussian"], ["gaussian"], ["gaussian", "student-t"])
    with contest.Contest(mode.limit(2, 2, 5)) as race:
        for shocks, count, budget in itertools.product(laws, counts, range(50, 91, mode.pick(40, 10, 10))):
            task = Split(markets.returns("paper", 2, count, shocks), unequal=True, first=budget / 100)
            for row in race.rows(task, mode.pick(["Clarabel"], RIVALS, RIVALS), (shocks, count)):
                yield {"shocks": shocks, "first budget %": budget} | row


def tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    present = rows[~rows["status"].str.startswith("not ")]
    return {
        f"{shocks}, N = {count:,}; by the first budget in %": contest.by_solver(part, "first budget %")
        for (shocks, count), part in present.groupby(SERIES, sort=False)
    }


def plot(rows: pd.DataFrame, figure: Figure) -> None:
    panels = rows.groupby(SERIES, sort=False)
    grid = figure.subplots(rows["shocks"].nunique(), rows["scenarios"].nunique(), sharey=True, squeeze=False)
    figure.set_size_inches(9, 1.5 + 2.5 * len(grid))
    for axes, ((shocks, count), part) in zip(grid.ravel(), panels, strict=True):
        plots.draw_times(axes, part, "first budget %", "solver", [contest.DEFAULT, *RIVALS])
        axes.set_title(f"{shocks}, N = {count:,}", fontsize=9)
    plots.shared_legend(figure)
