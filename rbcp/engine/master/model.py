"""The Pyomo model of the master problem."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, ConstraintList, NonNegativeReals, Objective, RangeSet, Reals, Var, log
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression, ProductExpression, SumExpression
from pyomo.core.expr.relational_expr import InequalityExpression

from rbcp.engine.master.rows import Rows
from rbcp.support.arrays import Array


def linear(coefficients: list[float], variables: list[Any]) -> Any:
    """A linear expression, built without Pyomo's slower operator overloading."""
    return LinearExpression([MonomialTermExpression(term) for term in zip(coefficients, variables, strict=True)])


class Master:
    """Minimise ``risk`` over ``exposure``, subject to ``cuts`` and ``limits``.

    The model is built once and grows by a row at a time. Each row is read back from it into ``rows``,
    which is what the solvers see. ``net`` is the sum of the exposures in the caller's units,
    ``factors @ exposure``. In a row, any ``forms`` come before the exposures, and an ``auxiliary`` variable after
    them. The first ``size`` variables are those under the logarithm.
    """

    def __init__(self, factors: Array, *, auxiliary: bool = False, free: bool = False, forms: int = 0) -> None:
        self.size, self.exposures = forms or len(factors), slice(forms, forms + len(factors))
        self.model = model = ConcreteModel("master")
        model.exposure = Var(RangeSet(0, len(factors) - 1), domain=Reals if free else NonNegativeReals)
        model.factors = factors
        model.risk = Var()
        model.net = Var()
        self.variables = list(model.exposure.values())
        model.net_definition = Constraint(expr=(linear([*factors.tolist(), -1.0], [*self.variables, model.net]), 0.0))
        if forms:
            model.form = Var(RangeSet(0, forms - 1), domain=NonNegativeReals)
            self.variables[:0] = model.form.values()
        if auxiliary:
            model.auxiliary = Var()
            self.variables.append(model.auxiliary)
        model.objective = Objective(expr=model.risk)
        model.cuts = ConstraintList()
        model.limits = ConstraintList()
        self.rows = Rows(self.variables, model.risk, model.net, self.placed(factors))
        self.budgets: Array = np.empty(0)
        self._last_used: dict[int, int] = {}
        self._solves = 0

    def placed(self, slope: Array) -> Array:
        """A slope in the exposures, with zeros for the forms."""
        return np.append(np.zeros(self.exposures.start), slope) if self.exposures.start else slope

    def add_log_budget(self, budgets: Array) -> None:
        """``sum(budgets * log(exposure)) >= 0``."""
        self.budgets = budgets
        pairs = zip(budgets.tolist(), self.variables, strict=False)
        terms = [ProductExpression((log(variable), budget)) for budget, variable in pairs]
        self.model.log_budget = Constraint(expr=(0.0, SumExpression(terms), None))

    def add_cut(self, slope: Array, constant: float = 0.0, *, lasting: bool = False) -> int:
        """``slope @ x + constant <= risk``. Returns its row; one that is not ``lasting`` may be dropped."""
        if constant:  # A cut from far out can have a mere trace of a slope, which wrecks a solver's own scaling.
            slope = np.where(np.abs(slope) < 1e-40 * abs(constant), 0.0, slope)
        body = linear([*slope.tolist(), -1.0], [*self.variables, self.model.risk])
        return self._add(self.model.cuts, body, constant, lasting)

    def add_limit(self, slope: Array, net: float = 0.0, *, lasting: bool = False) -> int:
        """``slope @ x + net * model.net <= 0``. Returns its row; one that is not ``lasting`` may be dropped."""
        (columns,) = (slope != 0).nonzero()
        variables = [self.variables[column] for column in columns.tolist()]
        body = linear([*slope[columns].tolist(), float(net)], [*variables, self.model.net])
        return self._add(self.model.limits, body, 0.0, lasting)

    def _add(self, constraints: Any, body: Any, constant: float, lasting: bool) -> int:
        number = self.rows.read(constraints.add(InequalityExpression((body, -float(constant)), False)))
        if not lasting:
            self._last_used[number] = self._solves
        return number

    def note_use(self, multipliers: Array) -> None:
        """Keep the rows that these multipliers lean on from being dropped."""
        for number in np.flatnonzero(multipliers > 1e-9 * multipliers.max(initial=0.0)).tolist():
            if number in self._last_used:
                self._last_used[number] = self._solves

    def drop_idle_rows(self) -> None:
        """Count one solve, and now and then drop the rows that no solve has needed for a long time."""
        self._solves += 1
        if self._solves % 16 == 0:
            oldest = self._solves - max(48, 2 * self.exposures.stop)
            idle = [number for number, used in self._last_used.items() if used < oldest]
            for number in idle:
                del self._last_used[number]
            self.rows.drop(np.array(idle, dtype=np.intp))

    def load(self, point: Array, risk: float) -> None:
        """Give the model's variables these values."""
        values = [*point.tolist(), risk, float(self.model.factors @ point[self.exposures])]
        for variable, value in zip([*self.variables, self.model.risk, self.model.net], values, strict=True):
            variable.set_value(value, skip_validation=True)
