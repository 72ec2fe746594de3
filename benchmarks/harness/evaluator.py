"""One judge for everybody's weights. It computes each risk from its definition, without rbcp."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from rbcp.support.arrays import Array


@dataclass(frozen=True)
class Task:
    """A problem as every competitor gets it. The measure is ``ES``, ``EVaR`` or ``sqrt``, the distortion."""

    returns: Array
    measure: str = "ES"
    level: float = 0.95
    unequal: bool = False

    @property
    def budgets(self) -> Array:
        """Equal, or rising evenly from 1 to 9 parts: for two assets, the paper's most uneven case."""
        parts = np.linspace(1, 9 if self.unequal else 1, self.returns.shape[1])
        return parts / parts.sum()


def rank_weights(count: int) -> Array:
    """The weights of the square-root distortion, worst loss first."""
    return np.diff(np.sqrt(np.arange(count + 1) / count))


def risk(losses: Array, measure: str, level: float) -> float:
    count = len(losses)
    if measure == "sqrt":
        return float(rank_weights(count) @ np.sort(losses)[::-1])
    if measure == "ES":
        value_at_risk = np.quantile(losses, level, method="inverted_cdf")
        return float(value_at_risk + np.maximum(losses - value_at_risk, 0).mean() / (1 - level))
    worst, spread = losses.max(), losses.std()
    below = (losses - worst) / spread

    def bound(logarithm: float) -> float:
        t = np.exp(logarithm)
        return t * np.log(np.exp(np.maximum(below / t, -700)).mean() / (1 - level))

    least = minimize_scalar(bound, bounds=(-12, 8), method="bounded", options={"xatol": 1e-6}).fun
    return float(worst + spread * min(least, 0.0))


def objective(task: Task, weights: Array) -> float:
    """What risk budgeting minimises: the risk over the budget-weighted geometric mean of the weights."""
    if not (weights > 0).all():
        return np.inf
    return risk(task.returns @ -weights, task.measure, task.level) / float(np.exp(task.budgets @ np.log(weights)))


def gap(task: Task, weights: Array, lower_bound: float) -> float:
    """The relative distance of these weights from a certified lower bound; 1 if a weight is not positive."""
    return 1 - lower_bound / objective(task, weights)
