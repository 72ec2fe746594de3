"""Any solver that Pyomo knows by name."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rbcp.engine.master.certificate import Certificate, certify, normalised, stronger
from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers.base import Answer
from rbcp.engine.master.solvers.pyomo_call import PyomoCall
from rbcp.engine.master.solvers.tangents import TangentSolver
from rbcp.errors import InputError
from rbcp.support.arrays import Array, Indices
from rbcp.support.deadline import seconds_left
from rbcp.support.linalg import nonnegative_fit

# After this many solves in a row that brought nothing, a solver is at the limit of its tolerances.
_FRUITLESS = 5


class NamedSolver(TangentSolver):
    """Hands over the model as it is. A solver that refuses its logarithms gets their tangents instead."""

    patience = 3  # Each round writes the model out, and may start a process.

    def __init__(self, master: Master, name: str) -> None:
        super().__init__(master)
        self._name, self._solver = name, PyomoCall(name)
        master.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._last: Answer | None = None
        self._accepted = False  # Whether it has solved the model with its logarithms.
        self._accuracy, self._fruitless = math.inf, 0
        self._tangents: list[tuple[Any, int]] = []  # Each with the number of rounds since it was last used.

    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        if accuracy < 0.5 * self._accuracy:  # The gap has halved.
            self._accuracy, self._fruitless = accuracy, 0
        self.exhausted = self._fruitless >= _FRUITLESS
        if self.exhausted or seconds_left() <= 0:
            return None if self._last is None else Answer(self._last.point, known.multipliers)
        answer = self._solve(known, accuracy)
        self._fruitless = (
            0 if answer is not None and self._is_fruitful(answer, known, accuracy) else self._fruitless + 1
        )
        self._last = answer
        return answer

    def _is_fruitful(self, answer: Answer, known: Certificate, accuracy: float) -> bool:
        """Whether the point is new, and the solver's own error is well within the gap, which is ten accuracies."""
        if self._last is not None and np.allclose(answer.point, self._last.point, rtol=1e-10, atol=0):
            return False
        if self.is_slack(answer.point):  # The bound then has no part by which to size the error.
            return True
        best = stronger(known, certify(self.master, answer.multipliers)) or known
        with np.errstate(all="ignore"):
            spread = self.model_risk(normalised(answer.point, self.master.budgets)) - best.lower_bound
        # With intercepts the gap can stay near 1 while the bound still rises by more than that error.
        return bool(spread <= max(3 * accuracy * best.product, best.lower_bound - known.lower_bound))

    def _solve(self, known: Certificate, accuracy: float) -> Answer | None:
        model = self.master.model
        if model.log_budget.active:
            point = self.implied_point(known)
            self.master.load(point, self.model_risk(point))
            try:
                # An AMPL executable takes any model, and says only by failing that it cannot solve it.
                if (answer := self._call()) is not None or self._accepted:
                    self._accepted = True
                    return answer
            except Exception:  # Pyomo's interfaces have no common error for a model of the wrong kind.
                pass
            self._linearise()
        try:
            return super().solve(known, accuracy)
        except Exception as exc:
            raise InputError(
                f"The Pyomo solver {self._name!r} could solve neither the master nor its linear form ({exc}). "
                "Use 'dual', 'ipopt' or 'highs'."
            ) from exc

    def _linearise(self) -> None:
        model = self.master.model
        model.log_budget.deactivate()
        model.logarithm = pyo.Var(range(self.master.size))
        terms = zip(self.master.budgets.tolist(), model.logarithm.values(), strict=True)
        model.linear_budget = pyo.Constraint(expr=pyo.quicksum(b * y for b, y in terms) >= 0)
        model.tangents = pyo.ConstraintList()
        self._solver = PyomoCall(self._name)

    def add_tangents(self, assets: Indices, points: Array) -> None:
        model = self.master.model
        for asset, point in zip(assets.tolist(), points.tolist(), strict=True):
            # Magnified, as a solver's default tolerance is far above the default gap.
            row = 1e4 * (model.logarithm[asset] - self.master.variables[asset] / point) <= 1e4 * (math.log(point) - 1)
            self._tangents.append((model.tangents.add(row), 0))

    def solve_linear(self) -> tuple[Answer, Array] | None:
        if (answer := self._call()) is None:
            # One tangent from far off can be too steep for it, and would spoil every later solve.
            self._keep_tangents(-1)
            return None
        if len(duals := self.master.model.dual):
            self._tangents = [(row, 0 if duals.get(row) else idle + 1) for row, idle in self._tangents]
            self._keep_tangents(24)
        return answer, _values(self.master.model.logarithm.values())

    def _keep_tangents(self, most_idle: int) -> None:
        for row, idle in self._tangents:
            if idle > most_idle:
                row.deactivate()
        self._tangents = [(row, idle) for row, idle in self._tangents if idle <= most_idle]

    def _call(self) -> Answer | None:
        model, rows = self.master.model, self.master.rows
        model.dual.clear()
        if not self._solver.solve(model):
            return None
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
        return rows.spread(nonnegative_fit((rows.slopes[tight] * weights).T, target), tight)


def _values(variables: Any) -> Array:
    return np.array([variable.value or 0.0 for variable in variables])
