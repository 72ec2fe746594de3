"""The simulations paper's experiments

Section 4 of Freitas Paulo da Costa, Pesenti and Targino, on its market. `rbcp` is `solve` with default settings, so a
gap of 1e-9. `method/solver` are rbcp's other routes, at the paper's tolerance of 1e-6. Ipopt, SCS, Clarabel and MOSEK
get the whole problem at that tolerance. skfolio and Riskfolio-Lib run with their defaults. Cells are seconds, with the
gap where it is above 1e-5. Each measure is run at one N and one law; `--exhaustive` crosses them all.
"""

import itertools
from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.harness import Mode, Row, contest, markets, plots
from benchmarks.harness.evaluator import Task
from benchmarks.harness.peers import PEERS

# The arguments of a Task, and the law and the N at which the thinned grid runs it.
PROBLEMS = {
    "ES 0.90": (("ES", 0.90), "gaussian", 1000),
    "ES 0.95": (("ES", 0.95), "student-t", 5000),
    "ES 0.99": (("ES", 0.99), "gaussian", 4000),
    "ES 0.95, unequal budgets": (("ES", 0.95, True), "student-t", 2000),
    "EVaR 0.95": (("EVaR", 0.95), "student-t", 3000),
    "square-root distortion": (("sqrt",), "gaussian", 1000),
}
SERIES = ["problem", "shocks", "scenarios"]


def _series(mode: Mode) -> list[tuple[str, str, int]]:
    if mode.exhaustive:
        return list(itertools.product(PROBLEMS, ("gaussian", "student-t"), range(1000, 5001, 1000)))
    names = mode.pick(list(PROBLEMS)[3:], list(PROBLEMS)[3:], list(PROBLEMS))
    return [(name, PROBLEMS[name][1], mode.pick(30, 1000, PROBLEMS[name][2])) for name in names]


def run(mode: Mode) -> Iterator[Row]:
    with contest.Contest(mode.limit(1, 0.7, 1.5), own_limit=60) as race:
        for series in _series(mode):
            name, shocks, count = series
            for assets in [2, 5, 10, 25, 50, 100] if mode.exhaustive else mode.pick([2], [2, 10, 50], [2, 25, 100]):
                # With its means, the paper's market has assets of negative risk under the distortion.
                returns = markets.returns("paper", assets, count, shocks, centred="distortion" in name)
                for row in race.rows(Task(returns, *PROBLEMS[name][0]), [*contest.VARIANTS, *PEERS], series):
                    yield {"problem": name, "shocks": shocks} | row


def _title(name: str, shocks: str, count: int) -> str:
    return f"{name}: {'Gaussian' if shocks == 'gaussian' else 'Student t'}, N = {count:,}"


def tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    present = rows[~rows["status"].str.startswith("not ")]
    return {
        "All problems": contest.summary(rows),
        "Where a peer was faster than rbcp": contest.losses(rows, [*SERIES, "assets"]),
        **{
            f"{_title(*series)}; by number of assets": contest.by_solver(part, "assets")
            for series, part in present.groupby(SERIES, sort=False)
        },
    }


def plot(rows: pd.DataFrame, figure: Figure) -> None:
    # Of a whole grid, the last series of each problem: Student t at the largest N.
    panels = {series[0]: (series, part) for series, part in rows.groupby(SERIES, sort=False)}
    shown = [contest.DEFAULT, "kelley/dual", "kelley/ipopt", *(name for name in PEERS if name != "MOSEK"), "MOSEK"]
    figure.set_size_inches(11, 1 + len(panels))
    grid = figure.subplots(len(panels) // 3, 3, sharey=True, squeeze=False)
    for axes, (series, part) in zip(grid.ravel(), panels.values(), strict=True):
        plots.draw_times(axes, part, "assets", "solver", shown)
        axes.set_title(_title(*series), fontsize=9)
    plots.shared_legend(figure)
