"""Algorithm 3 of Freitas Paulo da Costa, Pesenti and Targino, with nothing added."""

from collections.abc import Callable

import numpy as np

from rbcp.engine.sgd.projection import project
from rbcp.errors import InputError
from rbcp.risk.measure import check_positive
from rbcp.support.arrays import Array

StepSizes = Callable[[int], float] | float


class PrintedDescent:
    """Projected subgradient steps on ``t + max(loss - t, 0) / (1 - level)``, in the units of the losses."""

    def __init__(self, level: float, budgets: Array, step_sizes: StepSizes | None, start: Array | None) -> None:
        self.mass, self.budgets = 1 - level, budgets
        self.step_sizes = self.mass if step_sizes is None else step_sizes
        self.point = np.ones(len(budgets)) if start is None else start / np.exp(budgets @ np.log(start))
        self.threshold, self.steps = 0.0, 0

    def step(self, losses: Array, probabilities: Array) -> None:
        self.steps += 1
        size = self.step_sizes(self.steps) if callable(self.step_sizes) else self.step_sizes / self.steps**0.5
        size = check_positive(size, f"step_sizes({self.steps})")
        # The probability is 1 but for a sampler's importance weights.
        weight = probabilities[0] / self.mass if losses[0] @ self.point > self.threshold else 0.0
        self.threshold -= size * (1 - weight)
        if weight:
            target = self.point - size * weight * losses[0]
            if not np.abs(target).max() < 1e50:
                raise InputError(f"The exposures passed 1e50 at step {self.steps}. Use smaller step_sizes.")
            self.point = project(target, self.budgets, 0.0, 1.0)
