"""From a method's run to an outcome that has been checked: run again where the first view of the problem misled."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rbcp.engine.loop import NEAR_ROUNDING
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import Problem, RiskNotPositive, Settings, Solution
from rbcp.engine.rounding import (
    EPSILON,
    guiding_scales,
    hedge_ratio,
    hidden_gap,
    riskless_asset,
    scales_near,
    shared_risk,
)
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left, time_limited
from rbcp.support.progress import Status

Runner = Callable[[Problem, Settings], Solution]
# After a limit has stopped a run, this many seconds may go into finding an admissible point to show.
_GRACE = 0.5
# Under forms, where the assets' risks are further apart than this, so many iterations show the scale of the answer.
_UNEQUAL, _PILOT = 100.0, 20
_LOOSEST = (0.5, 0.9)


def persevere(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """The solution, with a gap that rounding supports. If it stalled, ``reach`` is a ``tol`` that was seen to work."""
    return with_reach(partial(supported, run, problem), settings)


def with_reach(attempt: Callable[[Settings], Solution], settings: Settings) -> Solution:
    """The attempt's solution. If it stalled, the attempt is repeated to find a ``tol`` that works."""
    solution = attempt(settings)
    if solution.status is Status.STALLED and solution.exposures is not None and math.isfinite(solution.gap):
        quiet = replace(settings, on_iteration=None)
        gap = max(solution.gap, settings.tol)
        for tol in [*10.0 ** np.arange(math.ceil(math.log10(2 * gap)), 0), *(tol for tol in _LOOSEST if tol > gap)][:3]:
            status = attempt(replace(quiet, tol=tol)).status
            # With no time left to try it, the first run is the evidence: it passed this gap on its way.
            if status in (Status.CONVERGED, Status.TIME_LIMIT):
                return replace(solution, reach=float(tol))
    return solution


def supported(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """The solution, with a gap that rounding supports."""
    solution = _rescaling(run, problem, settings)
    if problem.limits and solution.exposures is not None and problem.limits.cancels(solution.exposures):
        _admissible(problem)  # Boundless weights pass for meeting limits that no weights meet.
    if solution.status in (Status.ROOT, Status.ESTIMATE):
        return solution
    if solution.exposures is None:
        return solution
    if (alone := riskless_asset(problem, solution.exposures, solution.marginal)) is not None:
        raise RiskNotPositive(alone)
    if not (ratio := hedge_ratio(problem, solution)):
        return solution
    hidden = hidden_gap(problem, solution, ratio)
    if solution.status is Status.CONVERGED and hidden < 0.9 * settings.tol < solution.gap + hidden:
        closer = replace(settings, tol=0.09 * settings.tol, start=solution.exposures, earlier=solution.history)
        solution = _better(solution, run(problem, closer))
    gap, status = solution.gap + hidden, solution.status
    if status in (Status.CONVERGED, Status.STALLED):
        status = Status.CONVERGED if gap <= settings.tol else Status.STALLED
    lower = solution.lower_bound - hidden * shared_risk(problem, solution)
    return replace(solution, status=status, gap=gap, lower_bound=lower, hedge_ratio=ratio)


def _better(first: Solution, second: Solution) -> Solution:
    """The one that got further, with the history and the reason to stop of the later."""
    further = second if first.exposures is None or (second.exposures is not None and second.gap <= first.gap) else first
    return replace(further, history=second.history, status=second.status)


def _piloted(run: Runner, problem: Problem, settings: Settings) -> Solution:
    if problem.forms is None:
        return run(problem, settings)
    scales, last = guiding_scales(problem.market, problem.measure, problem.sides), len(settings.earlier) + _PILOT
    if scales.max() <= _UNEQUAL * scales.min() or last >= (settings.max_iterations or math.inf):
        return run(problem, settings)
    pilot = run(problem, replace(settings, max_iterations=last))
    if pilot.status not in (Status.ITERATION_LIMIT, Status.STALLED):
        return pilot
    start = pilot.exposures
    if start is None and problem.limits:
        start = _inside(problem, pilot, _admissible(problem))
    if start is not None:
        limited = pilot.exposures is None or bool(pilot.multipliers)
        problem = replace(problem, scales=scales_near(problem, start, limited=limited))
    return _better(pilot, run(problem, replace(settings, start=start, earlier=pilot.history)))


def _rescaling(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """A master that stalls may have been scaled for other weights than the limits, or the measure, lead to."""
    solution = _piloted(run, problem, settings)
    if solution.status is Status.CONVERGED or solution.solver is None:
        return solution
    admissible = None
    if problem.limits and solution.status is Status.STALLED and solution.exposures is None:
        admissible = _admissible(problem)
    tried = [guiding_scales(problem.market, problem.measure, problem.sides)]
    for attempt in range(3):
        if solution.status is not Status.STALLED or settings.expired():
            break
        if solution.gap < NEAR_ROUNDING * EPSILON * hedge_ratio(problem, solution) and problem.forms is None:
            break  # No scales can undo a hedge.
        scales, start = (
            guiding_scales(problem.market, problem.measure, problem.sides, suspicious=True) if attempt == 0 else None,
            None,
        )
        if attempt and problem.limits:
            start = _inside(problem, solution, admissible)
            scales = None if start is None else _scales_at(problem, start)
        if scales is not None and not any(_alike(scales, earlier, problem.sides) for earlier in tried):
            tried.append(scales)
            again = replace(settings, start=start, earlier=solution.history)
            solution = _better(solution, run(replace(problem, scales=scales), again))
    if solution.exposures is None and problem.limits and solution.status is not Status.INTERRUPTED:
        with time_limited(max(seconds_left(), _GRACE)):
            shown = _inside(problem, solution, _admissible(problem) if admissible is None else admissible)
        if shown is not None and problem.measure.homogeneous:
            return _evaluated(problem, solution, shown)
    return solution


def _admissible(problem: Problem) -> Array | None:
    from rbcp.engine.admissible import admissible_in

    return admissible_in(problem)


def _inside(problem: Problem, solution: Solution, admissible: Array | None) -> Array | None:
    """The best admissible exposures, or else some near the last that were tried."""
    from rbcp.engine.admissible import pulled_inside

    if solution.exposures is not None or admissible is None:
        return solution.exposures
    latest = solution.latest
    if latest is None or problem.limits.cancels(latest):
        return admissible
    return pulled_inside(problem.limits, latest, admissible)


def _scales_at(problem: Problem, exposures: Array) -> Array:
    """Scales in which all these positions are of one size, and share their risk."""
    if problem.forms is not None:
        return scales_near(problem, exposures, limited=True)
    risk = abs(make_oracle(problem.market, problem.measure).evaluate(exposures).risk) or 1.0
    return np.divide(risk / np.count_nonzero(exposures), np.abs(exposures), where=exposures != 0, out=0 * exposures)


def _alike(first: Array, second: Array, sides: Array) -> bool:
    return bool(((first <= 30 * second) & (second <= 30 * first))[sides != 0].all())


def _evaluated(problem: Problem, solution: Solution, exposures: Array) -> Solution:
    """A run's outcome with these admissible exposures as its best point."""
    exposures = exposures / problem.level(exposures)
    evaluation = make_oracle(problem.market, problem.measure).evaluate(exposures)
    risk = evaluation.risk + problem.shift * problem.limits.total(exposures)
    if risk <= 0:
        raise RiskNotPositive(exposures)
    return replace(
        solution,
        exposures=exposures,
        risk=risk,
        marginal=evaluation.cut.marginal,
        lower_bound=min(solution.lower_bound, risk),
        gap=max(1 - solution.lower_bound / risk, 0.0),
        effective_scenarios=evaluation.effective_scenarios,
        scenario_weights=evaluation.cut.scenario_weights,
    )
