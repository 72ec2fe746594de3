"""True EVaR contributions, by solver

Table 1 and Figure 4 of the simulations paper. Each solver is asked for EVaR parity at 0.95 on one Gaussian sample of
the paper's market. Its weights are then decomposed under the Gaussian law itself, in closed form. Solvers that
reach the sample's optimum agree, and what is left of the distance from parity is the error of the sample. `SGD` draws
from the law. The gap is on the sample. Times are in the paper's other experiments.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rbcp
from benchmarks.harness import Mode, Row, contest, evaluator, markets
from benchmarks.harness.evaluator import Task
from benchmarks.harness.isolation import Outcome
from benchmarks.harness.peers import PEERS
from rbcp.results.figures import COLOURS, style_axes

LEVEL = 0.95
# The paper's figure leaves out the solvers that were slow on its table.
RIVALS = {
    "Table 1": ["kelley/dual", "rockafellar-uryasev/dual", "SCS", "Ipopt", "Clarabel", "MOSEK"],
    "Figure 4": ["kelley/dual", "Clarabel", "MOSEK"],
}


def run(mode: Mode) -> Iterator[Row]:
    sizes = mode.pick([(2, 60), (3, 60)], [(5, 1000), (25, 1000)], [(5, 1000), (100, 5000)])
    with contest.Contest(mode.limit(5, 20, 240)) as race:
        for (exhibit, rivals), (assets, count) in zip(RIVALS.items(), sizes, strict=True):
            model, measure = rbcp.markets.benchmark("paper", assets, "gaussian"), rbcp.EVaR(LEVEL)
            task = Task(markets.returns("paper", assets, count, "gaussian"), "EVaR", LEVEL)
            optimum = contest.solve(task)
            sampled = rbcp.solve(model, measure, method=rbcp.SGD(steps=mode.pick(5, 200, 2000), fresh_size=20_000))
            outcomes = {contest.DEFAULT: Outcome(str(optimum.status), weights=optimum.weights.to_numpy())}
            for name in mode.pick(["Clarabel"], rivals, rivals):
                installed = (PEERS | contest.VARIANTS)[name].installed
                outcomes[name] = race.processes[name].run(task, race.limit) if installed else Outcome("not installed")
            outcomes["SGD"] = Outcome(str(sampled.status), weights=sampled.weights.to_numpy())
            for name, outcome in outcomes.items():
                row: Row = {"exhibit": exhibit, "problem": f"{assets} x {count:,}", "solver": name}
                row["status"] = outcome.status
                if outcome.weights is not None:
                    true = rbcp.decompose(model.moments, outcome.weights, measure)
                    row["gap"] = evaluator.gap(task, outcome.weights, optimum.lower_bound)
                    row["least share %"], row["largest share %"] = 100 * true.shares.min(), 100 * true.shares.max()
                    row |= {f"asset {place}": value for place, value in enumerate(true.contributions, 1)}
                yield row


def tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    table, figure = (rows[rows["exhibit"] == name].drop(columns="exhibit") for name in RIVALS)
    return {
        "Table 1: the contribution of each asset": table.dropna(axis=1, how="all"),
        "Figure 4": figure.drop(columns=figure.filter(like="asset ").columns),
    }


def plot(rows: pd.DataFrame, figure: Figure) -> None:
    parts = rows[rows["exhibit"] == "Figure 4"].set_index("solver").filter(like="asset ").dropna(how="all")
    parts = parts.dropna(axis=1)
    axes, places = style_axes(figure.subplots()), np.arange(1, parts.shape[1] + 1)
    for (name, part), colour, marker in zip(parts.iterrows(), COLOURS, "o+x.s", strict=False):
        axes.plot(places, 100 * part / part.sum(), marker, color=colour, fillstyle="none", label=name)
    axes.axhline(100 / len(places), color="black", linewidth=0.8)
    axes.set(xlabel="asset", ylabel="true share of the EVaR, %")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
