"""The fixed-point iteration for any measure: the length of each step is searched for, through the oracle."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rbcp.engine.oracles.base import Evaluation
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import Problem, geometric_mean
from rbcp.support.arrays import Array

_TRIALS = 12
# A weight this small has jammed on the edge of the simplex, and would soon underflow.
_JAMMED = 1e-100


class Iterate(NamedTuple):
    """Sizes of the held positions that sum to 1, and their contributions less the budgets' parts of the risk."""

    sizes: Array
    errors: Array
    norm: float
    evaluation: Evaluation
    upper: float
    lower: float


class LineSearch:
    """Steps along the errors of the contributions, which aim to shrink them by ``rate``."""

    def __init__(self, problem: Problem, rate: float) -> None:
        self.oracle, self.rate = make_oracle(problem.market, problem.measure), rate
        self.held = np.flatnonzero(problem.budgets)
        self.budgets, self.sides = problem.budgets[self.held], problem.signs[self.held]
        self.assets = len(problem.budgets)

    def iterates(self, start: Array | None) -> Iterator[Iterate]:
        """From these exposures, or else equal weights, until no step helps."""
        sizes = np.ones(len(self.held)) if start is None else start[self.held] * self.sides
        if not sizes.min() > 0:
            sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].mean() if sizes.max() > 0 else 1.0)
        here: Iterate | None = self._at(sizes)
        length = None
        while here is not None and here.evaluation.risk > 0:
            yield here
            if here.norm <= 1e-15 * here.evaluation.risk or here.sizes.min() < _JAMMED:
                return
            here, length = self._step(here, length or (self.rate - 1) / here.evaluation.risk)

    def _at(self, sizes: Array) -> Iterate:
        sizes, exposures = sizes / sizes.sum(), np.zeros(self.assets)
        exposures[self.held] = self.sides * sizes
        evaluation = self.oracle.evaluate(exposures)
        marginal = self.sides * evaluation.cut.marginal[self.held]
        errors = sizes * marginal - (sizes @ marginal) * self.budgets
        upper = evaluation.risk / geometric_mean(sizes, self.budgets)
        lower = min(geometric_mean(marginal / self.budgets, self.budgets), upper)
        return Iterate(sizes, errors, math.hypot(*errors.tolist()), evaluation, upper, lower)

    def _step(self, here: Iterate, length: float) -> tuple[Iterate | None, float]:
        """The first trial that attains the rate, or else the best; None if none lowers the errors."""
        best: tuple[Iterate | None, float] = None, length
        least = here.norm
        for _ in range(_TRIALS):
            length *= 0.9 / max(float(np.max(-length * here.errors / here.sizes)), 0.9)
            trial = self._at(here.sizes + length * here.errors)
            if trial.norm < least:
                best, least = (trial, length), trial.norm
            # Along the secant, the squared norm is norm**2 * (1 + 2 * slope * x + bend * x**2) at x times this length.
            change = (trial.errors - here.errors) / here.norm
            slope, bend = float(change @ here.errors) / here.norm, float(change @ change)
            if least <= self.rate * here.norm or not slope:
                break
            room = math.sqrt(max(slope**2 - bend * (1 - (0.99 * self.rate) ** 2), 0.0))
            factor = (math.copysign(room, slope) - slope) / bend
            if best[0] is not None and abs(factor - 1) < 0.1:
                break
            length *= factor
        return best
