"""The method: descend, average, and measure the gap on a fresh sample."""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.checks import check_count
from rbcp.data.scenarios import Scenarios
from rbcp.engine.cutting_planes import Tuned
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import Method, Problem, Settings, Solution
from rbcp.engine.sgd.descent import VARIANTS, Descent
from rbcp.engine.sgd.draws import FreshSample, batches, sampler
from rbcp.engine.sgd.tails import default_batch_size, tail_terms
from rbcp.errors import InputError
from rbcp.markets.elliptical import StudentT
from rbcp.risk.evar import EVaR
from rbcp.support.arrays import Array
from rbcp.support.progress import Iteration, Status

_ROUNDS = 20
_PILOT = 4096


@dataclass(frozen=True, kw_only=True)
class SGD(Method):
    """Averaged stochastic gradient descent, for Expected Shortfall, EVaR and their sums.

    The market is a fitted model, a function ``draw(count, generator)`` that returns ``Scenarios``, or
    ``Scenarios`` to draw from. The result has the status ``"estimate"``. Its risk and gap are measured
    on scenarios that the descent never saw; for ``Scenarios``, on all of them.

    Args:
        variant: ``"projected"`` returns to the budget constraint after each step. ``"lagrangian"``
            moves the constraint into the objective, and ``"multiplicative"`` does so in logarithms.
        steps: the number of batches. All are taken, whatever ``tol`` is.
        batch_size: the scenarios in a batch; by default enough for about 50 in the tail.
        fresh_size: the scenarios on which the gap is measured.
        horizon: the periods over which a model compounds its returns.
        seed: the seed of all draws.
    """

    variant: Literal["projected", "lagrangian", "multiplicative"] = "projected"
    steps: int = 2000
    batch_size: int | None = None
    fresh_size: int = 100_000
    horizon: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        if self.variant not in VARIANTS:
            raise InputError(f"Unknown variant {self.variant!r}. The variants are {', '.join(VARIANTS)}.")
        for name, least in (("steps", 1), ("fresh_size", 2), ("horizon", 1), ("seed", 0)):
            check_count(getattr(self, name), name, least)
        if self.batch_size is not None:
            check_count(self.batch_size, "batch_size")

    def _market(self, market: Any) -> Market:
        if isinstance(market, Scenarios):
            if self.horizon != 1:
                raise InputError("horizon= is for a market model. Scenarios have their own horizon.")
            return market
        draw = sampler(market, self.horizon)
        fresh = draw(self.fresh_size, np.random.default_rng([self.seed, 0]))
        return FreshSample(fresh, draw, power_tails=isinstance(market, StudentT))

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        _check(problem)
        # The fresh sample's own optimum gives the lower bound, or shows that the problem has no solution.
        bound = Tuned()._run(problem, Settings(settings.solver, max(settings.tol, 1e-8)))
        if bound.status is Status.INTERRUPTED:
            return dataclasses.replace(bound, exposures=None)
        oracle = make_oracle(problem.market, problem.measure)
        history: list[Iteration] = []
        solution = dataclasses.replace(bound, method="sgd", exposures=None, model=None)
        status = Status.ESTIMATE
        try:
            for exposures, finished in self._averages(problem, settings.start):
                latest = oracle.evaluate(exposures)
                gap = max(1 - bound.lower_bound / latest.risk, 0.0)
                solution = dataclasses.replace(
                    solution,
                    exposures=exposures,
                    risk=latest.risk,
                    # The optimum's marginal risks would show shares closer to the budgets than these weights have.
                    marginal=latest.cut.marginal,
                    scenario_weights=latest.cut.scenario_weights,
                    gap=gap,
                    effective_scenarios=latest.effective_scenarios,
                )
                settings.record(history, bound.lower_bound, latest.risk, gap)
                # To stop on the gap would be to choose the answer by the sample that judges it.
                limit = settings.verdict(history[-1]._replace(gap=1.0))
                if limit is not None and not finished:
                    status = limit
                    break
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        return dataclasses.replace(solution, status=status, history=tuple(history))

    def _averages(self, problem: Problem, start: Array | None) -> Iterator[tuple[Array, bool]]:
        """The averaged exposures after each round of steps, and whether that was the last."""
        assert isinstance(problem.market, Scenarios)
        held = np.flatnonzero(problem.budgets)
        sides = problem.signs[held]
        size = self.batch_size or default_batch_size(problem.measure)
        drawn = batches(problem.market, size, np.random.default_rng([self.seed, 1]))
        whole = len(held) == len(problem.budgets) and sides.min() > 0
        stream = drawn if whole else ((losses[:, held] * sides, chances) for losses, chances in drawn)

        parts = itertools.islice(stream, -(-max(_PILOT, 8 * len(held)) // size))
        losses, chances = map(np.concatenate, zip(*parts, strict=True))
        first = None if start is None or (start[held] * sides).min() <= 0 else start[held] * sides
        descent = Descent(
            self.variant, problem.measure, problem.budgets[held], (losses, chances / chances.sum()), first
        )

        total = np.zeros(len(held))
        for step in range(1, self.steps + 1):
            descent.step(*next(stream))
            if step <= self.steps // 10:  # The first steps still remember the start.
                total[:] = 0
            total += descent.point
            if step % -(-self.steps // _ROUNDS) == 0 or step == self.steps:
                exposures = np.zeros(len(problem.budgets))
                exposures[held] = sides * descent.normalised(total)
                yield exposures, step == self.steps


def _check(problem: Problem) -> None:
    entropic = any(isinstance(term, EVaR) for _, term in tail_terms(problem.measure))
    if entropic and isinstance(problem.market, FreshSample) and problem.market.power_tails:
        raise InputError(
            "The EVaR of a Student t law is infinite: more draws only raise its estimate. Use ExpectedShortfall."
        )
    if problem.limits:
        raise InputError("method='sgd' takes no constraints. Draw a large sample and use the default method.")
