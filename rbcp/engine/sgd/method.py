"""The method: descend, average, and measure the gap on a fresh sample."""

import dataclasses
import itertools
import math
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
from rbcp.engine.sgd.descent import Descent
from rbcp.engine.sgd.draws import Batch, FreshSample, batches, sampler
from rbcp.engine.sgd.printed import PrintedDescent, StepSizes
from rbcp.engine.sgd.tails import default_batch_size, tail_terms
from rbcp.errors import InputError
from rbcp.markets.elliptical import StudentT
from rbcp.risk.evar import EVaR
from rbcp.risk.higher_moment import HigherMoment
from rbcp.risk.measure import check_positive
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.support.arrays import Array
from rbcp.support.deadline import STOPS, seconds_left, stopped_by
from rbcp.support.progress import Iteration, Status

VARIANTS = ("projected", "lagrangian", "multiplicative", "printed")
# The gap is about the mean square of the relative errors of the weights, so this is an error of 7% or so.
LARGE_GAP = 5e-3
_ROUNDS = 20
_PILOT = 4096


@dataclass(frozen=True, kw_only=True)
class SGD(Method):
    """Averaged stochastic gradient descent, for Expected Shortfall, EVaR, the higher-moment measure and their sums.

    The market is a fitted model, a function ``draw(count, generator)`` that returns ``Scenarios``, or
    ``Scenarios`` to draw from. The result has the status ``"estimate"``. Its risk and gap are measured
    on scenarios that the descent never saw; for ``Scenarios``, on all of them.

    Args:
        variant: ``"projected"`` returns to the budget constraint after each step. ``"lagrangian"``
            moves the constraint into the objective, and ``"multiplicative"`` does so in logarithms.
            ``"printed"`` is the paper's Algorithm 3, untuned: one scenario a step, for Expected Shortfall alone.
        steps: the number of batches. All are taken, whatever ``tol`` is.
        batch_size: the scenarios in a batch; by default enough for about 50 in the tail.
        fresh_size: the scenarios on which the gap is measured.
        horizon: the periods over which a model compounds its returns.
        seed: the seed of all draws.
        step_sizes: for ``"printed"``, a function of the step ``k = 1, 2, ...``, or a number ``a`` for
            ``a / sqrt(k)``; by default ``a = 1 - level``, which suits losses of a size near 1.
    """

    variant: Literal["projected", "lagrangian", "multiplicative", "printed"] = "projected"
    steps: int = 2000
    batch_size: int | None = None
    fresh_size: int = 100_000
    horizon: int = 1
    seed: int = 0
    step_sizes: StepSizes | None = None

    def __post_init__(self) -> None:
        if self.variant not in VARIANTS:
            raise InputError(f"Unknown variant {self.variant!r}. The variants are {', '.join(VARIANTS)}.")
        for name, least in (("steps", 1), ("fresh_size", 2), ("horizon", 1), ("seed", 0)):
            check_count(getattr(self, name), name, least)
        if self.batch_size is not None:
            check_count(self.batch_size, "batch_size")
        if self.variant == "printed" and self.batch_size not in (None, 1):
            raise InputError("The printed variant takes one scenario a step. Leave out batch_size, and raise steps.")
        if self.step_sizes is not None and self.variant != "printed":
            raise InputError(f"step_sizes is for the variant 'printed'. The variant {self.variant!r} sets its own.")
        if self.step_sizes is not None and not callable(self.step_sizes):
            check_positive(self.step_sizes, "step_sizes, unless it is a function of the step,")

    def _market(self, market: Any) -> Market:
        if isinstance(market, Scenarios):
            if self.horizon != 1:
                raise InputError("horizon= is for a market model. Scenarios have their own horizon.")
            return market
        draw = sampler(market, self.horizon)
        fresh = draw(self.fresh_size, np.random.default_rng([self.seed, 0]))
        dof = market.moments.dof if isinstance(market, StudentT) else None
        return FreshSample(fresh, draw, tail_index=dof or math.inf)

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        self._check(problem)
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
                limit = settings.limit_after(len(history))
                if limit is not None and not finished:
                    status = limit
                    break
        except STOPS as stop:
            status = stopped_by(stop)
        notes = (self._far(problem, solution.gap),) if status is Status.ESTIMATE and solution.gap > LARGE_GAP else ()
        return dataclasses.replace(solution, status=status, history=tuple(history), notes=solution.notes + notes)

    def _far(self, problem: Problem, gap: float) -> str:
        printed = self.variant == "printed"
        advice = "Use more steps, or other step_sizes." if printed else "Use more steps, or a larger batch_size."
        fresh = isinstance(problem.market, FreshSample)
        return f"The estimate has a gap of {gap:.2g}, so its weights may be far off. {advice} " + (
            "If the gap stays, it is the error of the sample that measures it: raise fresh_size."
            if fresh
            else "The default method solves these scenarios exactly."
        )

    def _averages(self, problem: Problem, start: Array | None) -> Iterator[tuple[Array, bool]]:
        """The averaged exposures after each round of steps or at the time limit, and whether that was the last."""
        assert isinstance(problem.market, Scenarios)
        held = np.flatnonzero(problem.budgets)
        sides = problem.signs[held]
        printed = self.variant == "printed"
        size = 1 if printed else self.batch_size or default_batch_size(problem.measure)
        drawn = batches(problem.market, size, np.random.default_rng([self.seed, 1]))
        whole = len(held) == len(problem.budgets) and sides.min() > 0
        stream = drawn if whole else ((losses[:, held] * sides, chances) for losses, chances in drawn)
        first = None if start is None or (start[held] * sides).min() <= 0 else start[held] * sides
        budgets = problem.budgets[held]
        descent = self._descent(problem, budgets, stream, first)

        total = np.zeros(len(held))
        for step in range(1, self.steps + 1):
            descent.step(*next(stream))
            if step <= self.steps // 10 and not printed:  # The first steps still remember the start.
                total[:] = 0
            total += descent.point
            if step % -(-self.steps // _ROUNDS) == 0 or step == self.steps or seconds_left() <= 0:
                exposures = np.zeros(len(problem.budgets))
                exposures[held] = sides * total / math.exp(budgets @ np.log(total))
                yield exposures, step == self.steps

    def _descent(
        self, problem: Problem, budgets: Array, stream: Iterator[Batch], start: Array | None
    ) -> Descent | PrintedDescent:
        measure = problem.measure
        if self.variant == "printed":
            assert isinstance(measure, ExpectedShortfall)
            return PrintedDescent(measure.level, budgets, self.step_sizes, start)
        usual = default_batch_size(measure)
        parts = itertools.islice(stream, -(-max(_PILOT, 8 * len(budgets), usual) // (self.batch_size or usual)))
        losses, chances = map(np.concatenate, zip(*parts, strict=True))
        return Descent(self.variant, measure, budgets, (losses, chances / chances.sum()), start)

    def _check(self, problem: Problem) -> None:
        index = problem.market.tail_index if isinstance(problem.market, FreshSample) else math.inf
        for _, term in tail_terms(problem.measure):
            if (isinstance(term, EVaR) and index < math.inf) or (
                isinstance(term, HigherMoment) and term.order >= index
            ):
                raise InputError(
                    f"{term!r} is infinite for a Student t law with {index:g} degrees of freedom: more draws only "
                    "raise its estimate. Use ExpectedShortfall."
                )
        if self.variant == "printed" and type(problem.measure) is not ExpectedShortfall:
            raise InputError(
                f"The printed variant is for ExpectedShortfall alone, not {problem.measure!r}. Leave out variant."
            )
        if problem.limits:
            raise InputError("method='sgd' takes no constraints. Draw a large sample and use the default method.")
