"""Run again on other scales, where those of the assets' own risks misled the master."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rbcp.engine.loop import NEAR_ROUNDING
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import Problem, RiskNotPositive, Settings, Solution
from rbcp.engine.rounding import guiding_scales, hedge_ratio, scales_near
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.deadline import seconds_left, time_limited
from rbcp.support.progress import Status

Runner = Callable[[Problem, Settings], Solution]
# After a limit has stopped a run, this many seconds may go into finding an admissible point to show.
_GRACE = 0.5
# Under forms, where the assets' risks are further apart than this, so many iterations show the scale of the answer.
_UNEQUAL, _PILOT = 100.0, 20


def better(first: Solution, second: Solution) -> Solution:
    """The one that got further, with the history and the reason to stop of the later."""
    further = second if first.exposures is None or (second.exposures is not None and second.gap <= first.gap) else first
    return replace(further, history=second.history, status=second.status, strays=first.strays + second.strays)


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
        start = _inside(problem, pilot, admissible_weights(problem))
    if start is not None:
        limited = pilot.exposures is None or bool(pilot.multipliers)
        problem = replace(problem, scales=scales_near(problem, start, limited=limited))
    return better(pilot, run(problem, replace(settings, start=start, earlier=pilot.history)))


def run_rescaling(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """A master that stalls may have been scaled for other weights than the limits, or the measure, lead to."""
    solution = _piloted(run, problem, settings)
    if solution.status is Status.CONVERGED or solution.solver is None:
        return solution
    admissible = None
    if problem.limits and solution.status is Status.STALLED and solution.exposures is None:
        admissible = admissible_weights(problem)
    tried = [guiding_scales(problem.market, problem.measure, problem.sides)]
    for attempt in range(3):
        if solution.status is not Status.STALLED or settings.expired():
            break
        if solution.strays and not problem.limits.patient:
            break  # A cap on the leverage is tried first.
        if solution.gap < NEAR_ROUNDING * EPSILON * hedge_ratio(problem, solution) and problem.forms is None:
            break  # No scales can undo a hedge.
        scales, start = (
            guiding_scales(problem.market, problem.measure, problem.sides, suspicious=True) if attempt == 0 else None,
            None,
        )
        if attempt and (problem.limits or not hedge_ratio(problem, solution)):
            start = _inside(problem, solution, admissible)
            scales = None if start is None else _scales_at(problem, start)
        # A run that never got inside the limits may do better from there, on any scales.
        inward = attempt == 1 and solution.exposures is None
        if scales is not None and (inward or not any(_alike(scales, earlier, problem.sides) for earlier in tried)):
            tried.append(scales)
            again = replace(settings, start=start, earlier=solution.history)
            solution = better(solution, run(replace(problem, scales=scales), again))
    if solution.status is Status.STALLED and _tangents_may_help(problem, settings, solution):
        again = replace(settings, earlier=solution.history)
        solution = better(solution, run_rescaling(run, replace(problem, exact_caps=False), again))
    if solution.exposures is None and problem.limits and solution.status is not Status.INTERRUPTED:
        with time_limited(max(seconds_left(), _GRACE)):
            shown = _inside(problem, solution, admissible_weights(problem))
        if shown is not None and problem.measure.homogeneous:
            return evaluated(problem, solution, shown)
    return solution


def _tangents_may_help(problem: Problem, settings: Settings, solution: Solution) -> bool:
    """Exact steps under a cap on turnover land on one point, whose multipliers may be too rough for a bound with a
    reach. Steps under tangents leave cuts all around it."""
    exact = problem.exact_caps and bool(problem.limits.distances) and not solution.is_plain(settings)
    unexplained = solution.exposures is not None and not solution.strays and not hedge_ratio(problem, solution)
    return exact and problem.has_reach and unexplained and not settings.expired()


def admissible_weights(problem: Problem) -> Array | None:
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


def evaluated(problem: Problem, solution: Solution, exposures: Array) -> Solution:
    """A run's outcome with these admissible exposures as its best point."""
    exposures = exposures / problem.level(exposures)
    evaluation = make_oracle(problem.market, problem.measure).evaluate(exposures)
    risk = evaluation.risk + problem.shift * problem.limits.total(exposures)
    if risk <= 0 and problem.measure.homogeneous:
        raise RiskNotPositive(exposures)
    # A bound with a reach holds only around the point of its own run.
    lower = -math.inf if problem.has_reach else solution.lower_bound
    return replace(
        solution,
        exposures=exposures,
        risk=risk,
        marginal=evaluation.cut.marginal,
        lower_bound=min(lower, risk),
        gap=max(1 - lower / risk, 0.0) if problem.measure.homogeneous else math.inf,
        effective_scenarios=evaluation.effective_scenarios,
        scenario_weights=evaluation.cut.scenario_weights,
        pull=None,
    )
