"""HiGHS: its set-up, and one linear or quadratic programme handed to it in arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import highspy
import numpy as np

from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left
from rbcp.support.threads import Value, in_own_thread

# Even when the time is up a programme gets this long, in which the small ones that explain an error finish.
_GRACE = 1.0


def run_apart(function: Callable[[], Value], stop: Callable[[], object] = lambda: None) -> Value:
    """Call something that runs HiGHS.

    HiGHS fixes its number of threads on the first run in each thread, and then refuses a model that asks for
    another. So it never runs in the caller's thread.
    """

    def run() -> Value:
        try:
            return function()
        finally:
            highspy.Highs.resetGlobalScheduler(False)  # This thread's. Left to its exit, it can deadlock on Windows.

    return in_own_thread(run, stop)


class _Highs(highspy.Highs):  # type: ignore[misc, unused-ignore]
    def run(self) -> Any:
        """Run within the time limit, and stop at Ctrl-C."""
        # Its clock adds up all runs of one model.
        self.setOptionValue("time_limit", self.getRunTime() + max(seconds_left(), _GRACE))
        # At a tolerance near rounding the simplex method can cycle.
        self.setOptionValue("simplex_iteration_limit", 1000 + 50 * (self.getNumRow() + self.getNumCol()))
        run = partial(run_apart, super().run, stop=lambda: self.setOptionValue("time_limit", 0.0))
        if (status := run()) != highspy.HighsStatus.kError:
            return status
        # An entry that is only rounding can mislead its scaling, which the models here do not depend on.
        self.setOptionValue("simplex_scale_strategy", 0)
        self.clearSolver()
        return run()


def new_highs(tolerance: float) -> highspy.Highs:
    """A silent HiGHS that holds rows and prices to this tolerance. It accepts none below 1e-10."""
    highs = _Highs()
    options = {
        "output_flag": False,
        "threads": 1,
        "presolve": "off",
        "primal_feasibility_tolerance": tolerance,
        "dual_feasibility_tolerance": tolerance,
        "small_matrix_value": 1e-12,
        "qp_regularization_value": 1e-14,
    }
    for option, value in options.items():
        highs.setOptionValue(option, value)
    return highs


class Solved(NamedTuple):
    """A solution, and for each row what the objective would gain if the row's bound rose by 1."""

    point: Array
    prices: Array


def solve_highs(
    cost: Array,
    columns: tuple[Array, Array],
    matrix: Array,
    rows: tuple[Array, Array],
    hessian: Array | None = None,
) -> Solved | None:
    """Minimise ``cost @ x + x @ hessian @ x / 2`` with ``x`` within ``columns`` and ``matrix @ x`` within ``rows``.

    None if HiGHS found no optimum. Callers take the answer as a proposal, and prove it themselves.
    """
    highs = new_highs(1e-10)
    # The active-set method can cycle on degenerate rows.
    highs.setOptionValue("qp_iteration_limit", 200 + 10 * sum(matrix.shape))
    highs.addVars(len(cost), *columns)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    if highs.addRows(len(matrix), *rows, *_compressed(matrix)) == highspy.HighsStatus.kError:
        return None  # It refuses coefficients above 1e15.
    if hessian is not None:
        count, starts, indices, values = _compressed(np.triu(hessian))
        highs.passHessian(len(cost), count, highspy.HessianFormat.kTriangular, starts, indices, values)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    point, prices = np.array(solution.col_value), -np.array(solution.row_dual)
    return Solved(point, prices) if np.isfinite(point).all() and np.isfinite(prices).all() else None


def _compressed(matrix: Array) -> tuple[int, np.ndarray, np.ndarray, Array]:
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix)))
    return len(rows), starts.astype(np.int32), columns.astype(np.int32), matrix[rows, columns]
