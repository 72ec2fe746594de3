"""The nonlinear master in Ipopt.

Pyomo's own route to cyipopt needs a library that pip does not install, so the rows read from the
model are handed over as callbacks.
"""

import threading
from functools import partial

import numpy as np

from rbcp.engine.master.certificate import Certificate
from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers.base import Answer, Solver
from rbcp.errors import require
from rbcp.support.arrays import Array, Indices
from rbcp.support.deadline import seconds_left
from rbcp.support.threads import in_own_thread

_ONE_AT_A_TIME = threading.Lock()  # Ipopt's linear solver, MUMPS, has global state.
# After this many cold starts in a row that got nowhere, the master is infeasible or out of scale.
_MOST_FAILURES = 5


class _Callbacks:
    """The variables are the master's and then the risk; the constraints are the rows and then the log-budget."""

    def __init__(self, budgets: Array, matrix: Array, stop: threading.Event) -> None:
        self.budgets, self.matrix, self.size, self._stop = budgets, matrix, len(budgets), stop
        self.entries = np.nonzero(matrix)
        self.values = matrix[self.entries]

    def objective(self, x: Array) -> float:
        return float(x[-1])

    def gradient(self, x: Array) -> Array:
        return np.eye(1, len(x), len(x) - 1)[0]

    def constraints(self, x: Array) -> Array:
        return np.append(self.matrix @ x, -self.budgets @ np.log(x[: self.size]))

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        rows, columns = self.entries
        return np.append(rows, np.full(self.size, len(self.matrix))), np.append(columns, np.arange(self.size))

    def jacobian(self, x: Array) -> Array:
        return np.append(self.values, -self.budgets / x[: self.size])

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return np.arange(self.size), np.arange(self.size)

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        return multipliers[-1] * self.budgets / x[: self.size] ** 2

    def intermediate(self, *progress: float) -> bool:
        """Whether to go on."""
        return seconds_left() > 0 and not self._stop.is_set()


class IpoptSolver(Solver):
    """Starts each solve from the point and multipliers of the last; Ipopt itself cannot add a row."""

    def __init__(self, master: Master) -> None:
        super().__init__(master)
        self._cyipopt = require("cyipopt", "ipopt-wheels", "The solver 'ipopt'")
        self._last: tuple[Array, Array, float] | None = None
        self._failures, self._stop = 0, threading.Event()

    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        self.exhausted = self._failures >= _MOST_FAILURES
        if self.exhausted:
            return None
        # After Ctrl-C in a callback, Ipopt would go on with arrays that were never filled, and can crash the process.
        return in_own_thread(partial(self._warm_or_cold, known, accuracy), self._stop.set)

    def _warm_or_cold(self, known: Certificate, accuracy: float) -> Answer | None:
        answer = None if self._last is None else self._run(known, accuracy, *self._last)
        return answer or self._run(known, accuracy, self.implied_point(known), None, known.product)

    def _run(
        self, known: Certificate, accuracy: float, point: Array, multipliers: Array | None, shadow: float
    ) -> Answer | None:
        rows, size = self.master.rows, self.master.size
        live = rows.live
        # Ipopt's tolerances are absolute, and a risk can be tiny: that of a hedge, or the square of a small spread.
        level = float(np.abs(known.lower_bound) + known.product)
        unit = max(level, 1e-9) if level < 1e-3 else 1.0
        divisors = np.where(rows.is_cut[live] > 0, unit, 1.0)
        matrix = np.column_stack([rows.slopes[live] / divisors[:, None], -rows.is_cut[live]])
        lower = np.array([-1e20 if each.lb is None else each.lb for each in self.master.variables] + [-1e20], float)
        problem = self._cyipopt.Problem(
            n=len(lower),
            m=len(live) + 1,
            problem_obj=_Callbacks(self.master.budgets, matrix, self._stop),
            lb=lower,
            ub=np.full(len(lower), 1e20),
            cl=np.full(len(live) + 1, -1e20),
            cu=np.append(-rows.constants[live] / divisors, 0.0),
        )
        # Each row leaves the barrier parameter in the gap; and the limits must hold whatever the gap.
        tolerance = float(np.clip(accuracy * known.product / unit / (len(live) + size), 1e-13, 1e-7))
        options: dict[str, str | int | float] = {
            "sb": "yes",
            "print_level": 0,
            "max_iter": 300,
            "tol": 10 * tolerance,
            "compl_inf_tol": tolerance,
            "constr_viol_tol": 1e-10,
            "bound_relax_factor": 0.0,
            "nlp_scaling_method": "none",
            "mu_strategy": "adaptive",
            "mu_min": tolerance / 10,
        }
        warm = {}
        if multipliers is not None:
            options |= {"warm_start_init_point": "yes", "max_iter": 60, "warm_start_bound_push": 1e-12}
            zeros = np.zeros(len(lower))
            warm = {
                "lagrange": np.append(rows.padded(multipliers)[live] * divisors, shadow) / unit,
                "zl": zeros,
                "zu": zeros,
            }
        for name, value in options.items():
            problem.add_option(name, value)
        with _ONE_AT_A_TIME, np.errstate(all="ignore"):
            x, info = problem.solve(np.append(point, self.model_risk(point) / unit), **warm)
            problem.close()
        # Solved, solved to an acceptable level, or no step left at this precision. A cold start is the last
        # resort, so whatever it reached is passed on: the certificate will judge it.
        solved = info["status"] in (0, 1, 3)
        self._failures = 0 if solved else self._failures + (multipliers is None)
        if not solved and (multipliers is not None or info["status"] == 2):
            return None
        answer = Answer(x[:-1], rows.spread(info["mult_g"][:-1] * unit / divisors, live))
        self._last = answer.point, answer.multipliers, float(info["mult_g"][-1]) * unit
        return answer
