"""A million scenarios, in passes

A pass is the best of five timings of `X @ v` in the same process. As that varies on a shared machine, it is taken
before each measure, and the least counts. Solves run from array to result, on 100 assets at level 0.95, to a gap of
1e-6 unless stated.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import Mode, Row, best_time, contest, evaluator, markets
from benchmarks.harness.evaluator import Task
from benchmarks.harness.targets import verdict

PASSES = {"factor": {"ES": 3, "EVaR": 15, "sqrt": 15}, "hedged": {"ES": 5, "EVaR": 80, "sqrt": 200}}
TO_MILLIONTH = "Passes to a gap of 1e-6"


def run(mode: Mode) -> Iterator[Row]:
    contest.rehearse()
    assets, count = mode.pick(5, 100, 100), mode.pick(3000, 200_000, 1_000_000)

    def timed(target: str, task: Task, tol: float) -> tuple[float, Row]:
        seconds, result = best_time(partial(contest.solve, task, tol=tol, time_limit=60), mode.pick(1, 3, 5))
        return seconds, {
            "target": target,
            "market": market,
            "measure": task.measure,
            "scenarios": len(task.returns),
            "status": str(result.status),
            "iterations": result.iterations,
            "gap": evaluator.gap(task, result.weights.to_numpy(), result.lower_bound),
            "seconds": seconds,
        }

    for market, allowed in PASSES.items():
        returns = markets.returns(market, assets, count)
        one_pass, lines = np.inf, []
        for measure, most in allowed.items():
            one_pass = min(one_pass, best_time(partial(np.matmul, returns, np.ones(assets)), repeats=5)[0])
            task, tenth = Task(returns, measure), Task(returns[: count // 10], measure)
            seconds, row = timed(TO_MILLIONTH, task, 1e-6)
            tight, tight_row = timed("Time to the default gap of 1e-9, over the time to 1e-6", task, 1e-9)
            short, short_row = timed("Time on all the scenarios, over the time on a tenth of them", tenth, 1e-6)
            lines += [
                (row, row, None, most),
                (row, tight_row, tight / seconds, 2.5),
                (row, short_row, seconds / short, 12),
            ]
        for row, line, ratio, target in lines:
            passes = line["seconds"] / one_pass
            outcome = verdict(ratio or passes, target, row["status"], line["status"])
            yield line | {"seconds a pass": one_pass, "passes": passes, "measured": ratio or passes} | outcome


def tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        target: part.drop(columns=["target", "status", *["passes"] * (target == TO_MILLIONTH)])
        for target, part in rows.groupby("target", sort=False)
    }


def headline(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.loc[rows["target"] == TO_MILLIONTH, ["market", "measure", "iterations", "seconds", "passes"]]
