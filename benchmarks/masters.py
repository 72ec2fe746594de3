"""The master's solvers over a long run

Plain cutting planes (`method="kelley"`) for ES on `hedged`, to a gap of 1e-6. Each solver starts from its state at the
last iteration. Ipopt cannot add a row, so it gets a new problem each time, whose cost grows with the cuts. A cut is
dropped after twice as many idle solves as there are assets, which a run this short does not reach.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Mode, Row, best_time, contest, evaluator, markets
from benchmarks.harness.evaluator import Task


def run(mode: Mode) -> Iterator[Row]:
    assets, count = mode.pick((4, 300), (40, 2000), (100, 5000))
    task = Task(markets.returns("hedged", assets, count))
    for solver in ("dual", "ipopt", "highs"):
        row: Row = {"problem": f"{assets} x {count:,}", "solver": solver}
        if not contest.VARIANTS[f"kelley/{solver}"].installed:
            yield row | {"status": "not installed"}
            continue
        solve = partial(contest.solve, method="kelley", solver=solver, tol=1e-6, time_limit=mode.limit(5, 10, 20))
        solve(Task(task.returns[:, :2]))
        seconds, result = best_time(partial(solve, task), repeats=1)
        steps = 1e3 * np.diff([iteration.seconds for iteration in result.history])
        quarter = max(len(steps) // 4, 1)
        yield row | {
            "status": str(result.status),
            "seconds": seconds,
            "gap": evaluator.gap(task, result.weights.to_numpy(), result.lower_bound),
            "iterations": result.iterations,
            "cuts at the end": result.history[-1].cuts,
            "ms an iteration, first quarter": float(np.median(steps[:quarter])),
            "last quarter": float(np.median(steps[-quarter:])),
        }
