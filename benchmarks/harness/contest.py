"""Competitors on the same problems, judged alike."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

import rbcp
from benchmarks.harness import evaluator
from benchmarks.harness.evaluator import Task
from benchmarks.harness.isolation import MEMORY_LIMIT, TIME_LIMIT, Isolated, Outcome, attempt, warm_up
from benchmarks.harness.measuring import Row
from benchmarks.harness.peers import PEERS, Peer
from benchmarks.harness.whole_problem import TOLERANCE
from rbcp.support.arrays import Array

DEFAULT = "rbcp"
NO_SOLUTION = "failed: No risk budgeting portfolio exists"
FINISHED = ("solved", "converged", "estimate", "optimal inaccurate")


def measure_of(task: Task) -> rbcp.RiskMeasure:
    if task.measure == "sqrt":
        return rbcp.PowerDistortion(0.5)
    return rbcp.ExpectedShortfall(task.level) if task.measure == "ES" else rbcp.EVaR(task.level)


def solve(task: Task, **settings: Any) -> rbcp.Result:
    """From array to result. A run that meets a limit gives its best point, whose status says so."""
    budgets = task.budgets if task.unequal else None
    try:
        return rbcp.solve(rbcp.Scenarios(returns=task.returns), measure_of(task), budgets, **settings)
    except rbcp.NotConvergedError as error:
        if error.result is None or isinstance(error, KeyboardInterrupt):
            raise
        return error.result


def _answer(result: rbcp.Result) -> tuple[Array, str]:
    return result.weights.to_numpy(), str(result.status).replace("_", " ")


def _variant(task: Task, **settings: Any) -> tuple[Array, str]:
    return _answer(solve(task, **settings))


def rehearse() -> None:
    """Have this process import all that rbcp's default path needs, before anything is timed."""
    for measure in ("ES", "EVaR", "sqrt"):
        warm_up(_variant, measure)


VARIANTS = {
    f"{method}/{solver}": Peer(
        partial(_variant, method=method, solver=solver, tol=TOLERANCE),
        ("cyipopt",) if solver == "ipopt" else (),
        ("ES", "EVaR") if method == "rockafellar-uryasev" else ("ES", "EVaR", "sqrt"),
    )
    for method in ("auto", "kelley", "rockafellar-uryasev")
    for solver in ("dual", "ipopt", "highs")
}
_SGD = partial(_variant, method="sgd")
VARIANTS["sgd"] = Peer(_SGD, (), ("ES", "EVaR"), rehearsal=partial(_SGD, time_limit=0))


class Contest:
    """rbcp with its default settings runs in this process and sets the bound by which all are judged.

    Within a series of growing problems, whoever has met a limit is not run again, and its rows say so.
    """

    def __init__(self, limit: float, own_limit: float | None = None) -> None:
        self.limit, self.own_limit = limit, own_limit or limit
        self.retired: set[tuple[Hashable, str]] = set()
        self.reference: rbcp.Result | None = None
        self.processes = {name: Isolated(peer.solve, peer.rehearsal) for name, peer in (PEERS | VARIANTS).items()}

    def __enter__(self) -> Self:
        rehearse()
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.stop()

    def rows(self, task: Task, rivals: Sequence[str], series: Hashable = None) -> Iterator[Row]:
        yield self.own(task, series)
        for name in rivals:
            yield self.rival(name, task, series)

    def own(self, task: Task, series: Hashable = None) -> Row:
        self.reference = None

        def keep(task: Task) -> tuple[Array, str]:
            self.reference = solve(task, time_limit=self.own_limit)
            return _answer(self.reference)

        return self._row(DEFAULT, task, series, self._skipped(DEFAULT, series) or attempt(keep, task))

    def rival(self, name: str, task: Task, series: Hashable = None, limit: float | None = None) -> Row:
        """Call ``own`` on the same task first."""
        peer = (PEERS | VARIANTS)[name]
        if not peer.installed:
            outcome = Outcome("not installed")
        elif task.measure not in peer.measures:
            outcome = Outcome("not offered")
        else:
            outcome = self._skipped(name, series) or self.processes[name].run(task, limit or self.limit)
        return self._row(name, task, series, outcome)

    def _skipped(self, name: str, series: Hashable) -> Outcome | None:
        return Outcome("skipped: met a limit on a smaller problem") if (series, name) in self.retired else None

    def _row(self, name: str, task: Task, series: Hashable, outcome: Outcome) -> Row:
        if series is not None and outcome.status in (TIME_LIMIT, MEMORY_LIMIT):
            self.retired.add((series, name))
        gap = error = None
        if outcome.weights is not None and self.reference is not None:
            gap = evaluator.gap(task, outcome.weights, self.reference.lower_bound)
            if name != DEFAULT and self.reference.status == "converged":
                error = float(np.abs(outcome.weights / self.reference.weights.to_numpy() - 1).max())
        return {
            "assets": task.returns.shape[1],
            "scenarios": len(task.returns),
            "solver": name,
            "status": outcome.status,
            "seconds": outcome.seconds,
            "peak MB": outcome.megabytes,
            "gap": gap,
            "weight error": error,
        }


def cell(row: pd.Series) -> str:
    """A row in one cell of a table: its seconds, or what happened instead."""
    status = row["status"]
    if status == TIME_LIMIT:
        return f"> {row['seconds']:.2g}"
    if status.startswith(NO_SOLUTION):
        return "none exists"
    if status not in FINISHED:
        return status.partition(":")[0]
    return f"{row['seconds']:.3g}" + (f" (gap {row['gap']:.0e})" if row["gap"] > 10 * TOLERANCE else "")


def by_solver(rows: pd.DataFrame, column: str, key: str = "solver") -> pd.DataFrame:
    """One line for each ``key`` and one column for each value of ``column``, in the order in which they ran."""
    cells = rows.assign(cell=rows.apply(cell, axis=1)).pivot(index=key, columns=column, values="cell")
    cells = cells.loc[rows[key].unique(), rows[column].unique()]
    return cells.rename(columns=lambda value: f"{value:,}").reset_index()


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """How each competitor fared over all its rows."""
    lines = []
    for name, own in rows.groupby("solver", sort=False):
        status = own["status"]
        finished = own[status.isin(FINISHED)]
        limited = status.isin([TIME_LIMIT, MEMORY_LIMIT]) | status.str.startswith("skipped")
        absent = status.str.startswith("not ")
        counts = {"finished": len(finished), "limit or skipped": limited.sum(), "not run": absent.sum()}
        counts["proved that none exists"] = status.str.startswith(NO_SOLUTION).sum()
        lines.append(
            {"solver": name, **counts, "failed": len(own) - sum(counts.values())}
            | {"median gap": finished["gap"].median(), "worst gap": finished["gap"].max()}
            | {"worst weight error": finished["weight error"].max(), "peak MB": own["peak MB"].max()}
        )
    return pd.DataFrame(lines)


def losses(rows: pd.DataFrame, case: list[str]) -> pd.DataFrame:
    """The problems on which a peer finished before rbcp with its default settings did."""
    own = rows[rows["solver"] == DEFAULT].set_index(case)
    needed = own["seconds"].where(own["status"] == "converged", np.inf).rename("rbcp seconds")
    peers = rows[rows["solver"].isin(list(PEERS)) & rows["status"].isin(FINISHED)].join(needed, on=case)
    return peers.loc[peers["seconds"] < peers["rbcp seconds"], [*case, "solver", "seconds", "gap", "rbcp seconds"]]
