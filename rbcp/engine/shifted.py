"""Solves of one problem with different constants ``kappa`` added to every loss, each going on from the nearest."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rbcp.engine.attempts import supported
from rbcp.engine.limits import CANCELLED
from rbcp.engine.problem import Problem, Settings, Solution
from rbcp.engine.redundant import nearest_multipliers
from rbcp.engine.rescaling import Runner
from rbcp.engine.rounding import guiding_scales
from rbcp.support.arrays import Array
from rbcp.support.progress import Iteration, Status

# A rough solve resolves this part of the risk or of the residual, and not of the little that kappa may leave.
_ROUGH, _ROUGHEST = 1e-8, 1e-4


class NextToNothing(Exception):
    """A step down has left far less risk than any aims for. Whether some is left would be slow to tell."""


def shifted(problem: Problem, kappa: float, near: Array | None) -> Problem:
    """The problem with this ``kappa``, on scales for exposures like those ``near``."""
    if not kappa:
        return problem
    # It is part of each asset's own risk, as far as the sides do not cancel it.
    net = 1.0 if near is None else max(problem.limits.total(near) / np.abs(near).sum(), CANCELLED)
    scales = guiding_scales(problem.market, problem.measure, problem.sides) + abs(kappa) * net
    return replace(problem, shift=kappa, scales=scales)


class ShiftedSolves:
    """``solutions`` are by ``kappa``, and ``stalls`` has the gaps of those that stalled."""

    def __init__(self, run: Runner, problem: Problem, settings: Settings) -> None:
        self._run, self._problem, self._settings = run, problem, settings
        self.solutions: dict[float, Solution] = {}
        self.stalls: list[float] = []

    def at(self, kappa: float, *, closely: bool) -> Solution:
        """The solution at this ``kappa``: to the tolerance, or well enough for its multipliers to show the way."""
        problem, settings = self._problem, self._settings
        rough = max([_ROUGH, *(10 * gap for gap in self.stalls)])
        if self.solutions:
            other = min(self.solutions, key=lambda other: abs(other - kappa))
            nearest = self.solutions[other]
            assert nearest.exposures is not None
            if math.isfinite(size := self.size(nearest)):
                whole = max(abs(size - other), 0.0 if nearest.pull is None else abs(nearest.pull.bound - other))
                rough = max(rough, _ROUGH * whole / max(size + kappa - other, 0.05 * size))
            rough = _ROUGHEST if problem.limits.cancels(nearest.exposures) else rough
            settings = replace(settings, start=nearest.exposures, planes=nearest.planes)
            if kappa < min(self.solutions):
                settings = replace(settings, on_iteration=partial(self._watch, 1e-4 * nearest.risk))
        if not closely:
            settings = replace(settings, tol=max(settings.tol, min(rough, _ROUGHEST)))
        problem = shifted(problem, kappa, settings.start if self.solutions else None)
        solution = replace(supported(self._run, problem, settings), kappa=kappa)
        self.solutions[kappa] = solution = nearest_multipliers(problem, solution)
        self._settings = replace(self._settings, earlier=solution.history)
        if solution.status is Status.STALLED:
            self.stalls.append(solution.gap)
        return solution

    def size(self, solution: Solution) -> float:
        """The risk of its weights with its ``kappa``; infinite if it has no weights."""
        total = 0.0 if solution.exposures is None else self._problem.limits.total(solution.exposures)
        return solution.risk / total if total > 0 else math.inf

    def _watch(self, least: float, iteration: Iteration) -> None:
        if self._settings.on_iteration is not None:
            self._settings.on_iteration(iteration)
        if iteration.upper_bound < least:
            raise NextToNothing
