"""Memory beyond the caller's matrix

The growth of the process's resident memory from array to result, as a percentage of the matrix, on `factor` at the
default gap. The gap is recomputed in double precision from the numbers as they were given.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import rbcp
from benchmarks.harness import Mode, Row, best_time, contest, evaluator, markets
from benchmarks.harness.evaluator import Task
from benchmarks.harness.measuring import ResidentPeak
from benchmarks.harness.targets import verdict


def _forms(values: np.ndarray) -> Iterator[tuple[str, Any]]:
    yield "array, C order", values
    yield "DataFrame, C order", pd.DataFrame(values, copy=False)
    values = np.asfortranarray(values)
    yield "array, Fortran order", values
    yield "DataFrame, Fortran order", pd.DataFrame(values, copy=False)
    yield "DataFrame, separate columns", pd.DataFrame(dict(enumerate(values.T)), copy=False)


def run(mode: Mode) -> Iterator[Row]:
    returns = markets.returns("factor", mode.pick(5, 100, 100), mode.pick(3000, 200_000, 1_000_000))
    for measure in ("ES", "EVaR", "sqrt"):
        contest.solve(Task(returns[:50_000], measure))  # Imports and thread pools are not the cost of a solve.
    for dtype, (kind, sign) in itertools.product(("float64", "float32"), (("returns", 1), ("losses", -1))):
        given = np.multiply(returns, sign, dtype=dtype)
        exact = np.multiply(given, sign, dtype=np.float64)
        for form, data in _forms(given):
            # The other measures differ in the vectors they keep, not in how they read the matrix.
            every = mode.exhaustive or (form == "array, C order" and kind == "returns")
            for measure in ("ES", "EVaR", "sqrt") if every else ("ES",):
                yield {"given as": f"{kind}, {dtype}", "form": form} | _row(
                    Task(exact, measure), kind, data, given.nbytes
                )


def _row(task: Task, kind: str, data: Any, size: int) -> Row:
    peak = ResidentPeak()
    seconds, result = best_time(lambda: rbcp.solve(rbcp.Scenarios(**{kind: data}), contest.measure_of(task)), 1)
    megabytes = peak.megabytes()
    share = None if megabytes is None else 1e8 * megabytes / size
    return {
        "measure": task.measure,
        "seconds": seconds,
        "gap": evaluator.gap(task, result.weights.to_numpy(), result.lower_bound),
        "matrix MB": size / 1e6,
        "peak MB": megabytes,
        "% of the matrix": share,
    } | verdict(share, 15, str(result.status))
