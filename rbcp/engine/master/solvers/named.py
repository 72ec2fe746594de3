"""Any solver that Pyomo knows by name."""

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from scipy.optimize import nnls

from rbcp.engine.master.certificate import Certificate
from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers.base import Answer
from rbcp.engine.master.solvers.tangents import TangentSolver
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices
from rbcp.support.threads import PYOMO_LOCK


class NamedSolver(TangentSolver):
    """Hands over the model as it is. A solver that refuses its logarithms gets their tangents instead."""

    def __init__(self, master: Master, name: str) -> None:
        super().__init__(master)
        self._name = name
        with LoggingIntercept(module="pyomo", level=logging.WARNING):  # An unknown name logs a traceback.
            self._solver: Any = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
            if self._solver is None or not self._solver.available(exception_flag=False):
                raise InputError(
                    f"The solver {name!r} is neither 'dual', 'ipopt' nor 'highs', nor an installed Pyomo solver. "
                    "The command 'pyomo help --solvers' lists those."
                )
        master.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        model = self.master.model
        if model.log_budget.active:
            point = self.implied_point(known)
            self.master.load(point, self.model_risk(point))
            try:
                return self._call()
            except Exception:  # Pyomo's interfaces have no common error for a model of the wrong kind.
                model.log_budget.deactivate()
                model.logarithm = pyo.Var(range(self.master.size))
                terms = zip(self.master.budgets.tolist(), model.logarithm.values(), strict=True)
                model.linear_budget = pyo.Constraint(expr=pyo.quicksum(b * y for b, y in terms) >= 0)
                model.tangents = pyo.ConstraintList()
                self._solver = pyo.SolverFactory(self._name)
        try:
            return super().solve(known, accuracy)
        except Exception as exc:
            raise InputError(
                f"The Pyomo solver {self._name!r} could solve neither the master nor its linear form ({exc}). "
                "Use 'dual', 'ipopt' or 'highs'."
            ) from exc

    def add_tangents(self, assets: Indices, points: Array) -> None:
        model = self.master.model
        for asset, point in zip(assets.tolist(), points.tolist(), strict=True):
            # Magnified, as a solver's default tolerance is far above the default gap.
            model.tangents.add(
                1e4 * (model.logarithm[asset] - model.exposure[asset] / point) <= 1e4 * (math.log(point) - 1)
            )

    def solve_linear(self) -> tuple[Answer, Array] | None:
        answer = self._call()
        return None if answer is None else (answer, _values(self.master.model.logarithm.values()))

    def _call(self) -> Answer | None:
        model, rows = self.master.model, self.master.rows
        model.dual.clear()
        with PYOMO_LOCK:
            results = self._solver.solve(model, load_solutions=False)
        if not pyo.check_optimal_termination(results):
            return None
        model.solutions.load_from(results)
        point = _values(self.master.variables)
        # Solvers disagree on the sign of a dual, and some give none.
        duals = np.abs([model.dual.get(rows.constraints[number], 0.0) for number in rows.live])
        return Answer(point, rows.spread(duals, rows.live) if duals.any() else self._multipliers_at(point))

    def _multipliers_at(self, point: Array) -> Array:
        """The multipliers of the rows that are tight at a point which best meet its optimality conditions."""
        rows, size = self.master.rows, self.master.size
        live = rows.live
        slack = self.model_risk(point) * rows.is_cut[live] - rows.slopes[live] @ point - rows.constants[live]
        tight = live[slack <= 1e-6 * point[:size].sum()]
        roots = np.sqrt(self.master.budgets)
        weights, target = np.ones(rows.width), np.zeros(rows.width)
        weights[:size], target[:size] = point[:size] / roots, roots
        return rows.spread(nnls((rows.slopes[tight] * weights).T, target)[0], tight)


def _values(variables: Any) -> Array:
    return np.array([variable.value or 0.0 for variable in variables])
