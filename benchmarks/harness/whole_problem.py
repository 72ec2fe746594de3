"""The whole problem, with every scenario in it, handed to a general solver.

Losses are divided by their standard deviation, which helps these solvers and changes no weight.
"""

from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.harness.evaluator import Task, rank_weights
from rbcp.support.arrays import Array

TOLERANCE = 1e-6  # That of the paper's experiments, for every solver.

_CONIC_OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE},
    "CLARABEL": {"tol_gap_abs": TOLERANCE, "tol_gap_rel": TOLERANCE, "tol_feas": TOLERANCE},
    "MOSEK": {"mosek_params": {"MSK_DPAR_INTPNT_CO_TOL_REL_GAP": TOLERANCE}},
}


def conic(task: Task, solver: str) -> tuple[Array | None, str]:
    """Through CVXPY."""
    import cvxpy as cp

    count, assets = task.returns.shape
    exposures = cp.Variable(assets)
    losses = (task.returns / -task.returns.std()) @ exposures
    constraints = [task.budgets @ cp.log(exposures) >= 0]
    if task.measure == "ES":
        threshold = cp.Variable()
        risk = threshold + cp.sum(cp.pos(losses - threshold)) / (count * (1 - task.level))
    elif task.measure == "EVaR":
        offset, t, terms = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(count)
        constraints += [cp.ExpCone(losses - offset, t * np.ones(count), terms), cp.sum(terms) <= t]
        risk = offset - t * np.log(count * (1 - task.level))
    else:
        named = cp.Variable(count)  # Or each of the N * N rows would hold every asset.
        constraints.append(named == losses)
        risk = cp.dotsort(named, rank_weights(count))
    problem = cp.Problem(cp.Minimize(risk), constraints)
    problem.solve(solver=solver, **_CONIC_OPTIONS[solver])
    return exposures.value, "solved" if problem.status == "optimal" else problem.status.replace("_", " ")


class _Polyhedral:
    """Callbacks for: minimise ``cost @ x`` subject to ``rows @ x >= 0`` and the budget constraint, which comes last."""

    def __init__(self, budgets: Array, cost: Array, rows: Any) -> None:
        self.budgets, self.assets, self.cost, self.rows = budgets, len(budgets), cost, sparse.coo_array(rows)

    def objective(self, x: Array) -> float:
        return self.cost @ x

    def gradient(self, x: Array) -> Array:
        return self.cost

    def constraints(self, x: Array) -> Array:
        return np.append(self.rows @ x, self.budgets @ np.log(x[: self.assets]))

    def jacobianstructure(self) -> tuple[Any, Any]:
        last = np.full(self.assets, self.rows.shape[0])
        return np.append(self.rows.row, last), np.append(self.rows.col, np.arange(self.assets))

    def jacobian(self, x: Array) -> Array:
        return np.append(self.rows.data, self.budgets / x[: self.assets])

    def hessianstructure(self) -> tuple[Any, Any]:
        return np.arange(self.assets), np.arange(self.assets)

    def hessian(self, x: Array, multipliers: Array, factor: float) -> Array:
        return -multipliers[-1] * self.budgets / x[: self.assets] ** 2


class _Entropic(_Polyhedral):
    """EVaR as a smooth function of the exposures and ``t``, with exact second derivatives."""

    def __init__(self, budgets: Array, losses: Array, level: float) -> None:
        super().__init__(budgets, np.zeros(len(budgets) + 1), sparse.coo_array((0, len(budgets) + 1)))
        self.losses, self.shift = losses, np.log(len(losses) * (1 - level))

    def _tilt(self, x: Array) -> tuple[Array, Array, float]:
        exponents = self.losses @ x[:-1] / x[-1]
        logarithm = np.logaddexp.reduce(exponents)
        return exponents, np.exp(exponents - logarithm), logarithm - self.shift

    def objective(self, x: Array) -> float:
        return x[-1] * self._tilt(x)[2]

    def gradient(self, x: Array) -> Array:
        exponents, weights, logarithm = self._tilt(x)
        return np.append(weights @ self.losses, logarithm - weights @ exponents)

    def hessianstructure(self) -> tuple[Any, Any]:
        return np.tril_indices(self.assets + 1)

    def hessian(self, x: Array, multipliers: Array, factor: float) -> Array:
        exponents, weights, _ = self._tilt(x)
        centred = np.column_stack([self.losses, -exponents])
        centred -= weights @ centred
        matrix = factor / x[-1] * (centred.T * weights) @ centred
        matrix[super().hessianstructure()] += super().hessian(x, multipliers, factor)
        return matrix[self.hessianstructure()]


def _programme(task: Task) -> tuple[_Polyhedral, Array]:
    """The callbacks, and the lower bounds of the variables that follow the exposures."""
    count, assets = task.returns.shape
    gains, identity, ones = task.returns / task.returns.std(), sparse.eye_array(count), np.ones((count, 1))
    if task.measure == "EVaR":
        return _Entropic(task.budgets, -gains, task.level), np.array([1e-8])
    if task.measure == "ES":
        cost = np.concatenate([np.zeros(assets), [1.0], np.full(count, 1 / (count * (1 - task.level)))])
        rows = sparse.hstack([sparse.coo_array(np.hstack([gains, ones])), identity])
        return _Polyhedral(task.budgets, cost, rows), np.append(-np.inf, np.zeros(count))
    # The dual of assigning ranks to scenarios: by_scenario[i] + by_rank[j] >= weight[j] * loss[i] for all i and j.
    pairs = [None, sparse.kron(identity, -rank_weights(count)[:, None]), sparse.kron(identity, ones)]
    rows = sparse.block_array([[sparse.coo_array(gains), identity, None, None], [*pairs, sparse.kron(ones, identity)]])
    rows = sparse.coo_array(rows)
    rows.eliminate_zeros()
    cost = np.append(np.zeros(assets + count), np.ones(2 * count))
    return _Polyhedral(task.budgets, cost, rows), np.full(3 * count, -np.inf)


def ipopt(task: Task) -> tuple[Array | None, str]:
    """Through cyipopt, with sparse and exact derivatives."""
    import cyipopt

    programme, lower = _programme(task)
    variables, rows = len(programme.cost), programme.rows.shape[0] + 1
    lower = np.append(np.full(programme.assets, 1e-7), lower)
    problem = cyipopt.Problem(variables, rows, programme, lower, None, np.zeros(rows), None)
    # The adaptive barrier is two to four times faster on ES than Ipopt's default.
    options = {"tol": TOLERANCE, "mu_strategy": "adaptive", "bound_relax_factor": 0.0, "print_level": 0, "sb": "yes"}
    for name, value in options.items():
        problem.add_option(name, value)
    point, info = problem.solve(np.ones(variables))
    return point[: programme.assets], {0: "solved", 1: "optimal inaccurate"}.get(info["status"], "failed")
