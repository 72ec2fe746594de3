"""From a method's run to an outcome that has been checked: run again where the first view of the problem misled."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from rbcp.engine.cancelling import TELLING, reined
from rbcp.engine.limits import LimitsUnmet, NotProportional
from rbcp.engine.problem import Problem, RiskNotPositive, Settings, Solution
from rbcp.engine.rescaling import Runner, admissible_weights, better, run_rescaling
from rbcp.engine.rounding import (
    blur,
    hedge_ratio,
    hidden_gap,
    is_unresolved,
    riskless_asset,
    shared_risk,
    unresolved_near,
)
from rbcp.support.deadline import STOPS, OutOfTime, stopped_by
from rbcp.support.progress import Status

_LOOSEST = (0.5, 0.9)


def persevere(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """The solution, with a gap that rounding supports. If it stalled, ``reach`` is a ``tol`` that was seen to work."""
    return with_reach(partial(supported, run, problem), settings)


def with_reach(attempt: Callable[[Settings], Solution], settings: Settings) -> Solution:
    """The attempt's solution. If it stalled, the attempt is repeated to find a ``tol`` that works."""
    solution = attempt(settings)
    if solution.status is Status.STALLED and solution.exposures is not None and math.isfinite(solution.gap):
        quiet = replace(settings, on_iteration=None)
        # A best point may be far closer than its weights, which are a smaller multiple of it.
        known = solution.gap if solution.gap < _LOOSEST[-1] or not solution.history else solution.history[-1].gap
        gap = max(min(known, solution.gap), settings.tol)
        tols = [*10.0 ** np.arange(math.ceil(math.log10(2 * gap)), 0), *(tol for tol in _LOOSEST if tol > gap)]
        for tol in tols[:3]:
            try:
                status = attempt(replace(quiet, tol=tol)).status
            except STOPS as stop:
                status = stopped_by(stop)
            except NotProportional:  # A rougher search has missed what this one found.
                continue
            if status is Status.INTERRUPTED:
                return replace(solution, status=status)
            # With no time left to try it, the first run is the evidence: it passed this gap on its way. That does not
            # hold once a run has missed a closer one.
            if status is Status.CONVERGED or (status is Status.TIME_LIMIT and solution.gap < tol == tols[0]):
                return replace(solution, reach=float(tol))
    return solution


def supported(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """The solution, with a gap that rounding supports. What stops it between runs leaves the best of them."""
    runs: list[Solution] = []

    def recorded(posed: Problem, settings: Settings) -> Solution:
        solution = run(posed, settings)
        if posed.limits.count == problem.limits.count:  # Under a cap more, its bound would not hold without it.
            runs.append(solution)
        if solution.status is Status.INTERRUPTED:  # The checks would wait for the scenarios again.
            raise KeyboardInterrupt
        return solution

    try:
        return _checked(recorded, problem, settings)
    except STOPS as stop:
        if runs:
            return _unchecked(problem, replace(reduce(better, runs), status=stopped_by(stop)))
        if isinstance(stop, OutOfTime) and not settings.earlier:
            raise  # It says what was waited for.
        return Solution(stopped_by(stop), "", None, math.inf, np.empty(0), -math.inf, math.inf, settings.earlier)


def _unchecked(problem: Problem, solution: Solution) -> Solution:
    """Without a pass over the scenarios, a hedge is judged by the typical sizes of their losses."""
    if solution.exposures is None:
        return solution
    ratio = hedge_ratio(problem, replace(solution, scenario_weights=None))
    hidden = blur(problem.market, solution.exposures, ratio)
    lower = solution.lower_bound - hidden * shared_risk(problem, solution)
    return replace(solution, gap=solution.gap + hidden, lower_bound=lower, hedge_ratio=ratio)


def _checked(run: Runner, problem: Problem, settings: Settings) -> Solution:
    try:
        solution = run_rescaling(run, problem, settings)
    except LimitsUnmet:
        if not _touching(problem):
            raise
        problem = replace(problem, limits=problem.limits.eased())
        solution = run_rescaling(run, problem, settings)
    else:
        unexplained = solution.status is Status.STALLED and not (solution.strays or problem.shift)
        if unexplained and not hedge_ratio(problem, solution) and _touching(problem):
            eased = replace(problem, limits=problem.limits.eased())
            solution = better(solution, run_rescaling(run, eased, replace(settings, earlier=solution.history)))
    solution = _within_bound(run, problem, settings, solution)
    rough = solution.status is Status.CONVERGED and solution.gap > TELLING
    if rough and not problem.shift and solution.is_boundless(problem.limits):
        solution = _closer(partial(run_rescaling, run), problem, replace(settings, tol=TELLING), solution)
    if solution.status is Status.STALLED and solution.strays:
        solution = reined(run, problem, settings, solution)
    if solution.gap <= settings.tol and solution.status is Status.STALLED and solution.pull is not None:
        solution = replace(solution, status=Status.CONVERGED)  # It was after a closer gap than the caller's.
    if problem.limits and solution.exposures is not None and problem.limits.cancels(solution.exposures):
        admissible_weights(problem)  # Boundless weights pass for meeting limits that no weights meet.
    if solution.status in (Status.ROOT, Status.ESTIMATE) or solution.exposures is None:
        return solution
    if (alone := riskless_asset(problem, solution.exposures, solution.marginal)) is not None:
        raise RiskNotPositive(alone)
    if not problem.shift and is_unresolved(problem.market, problem.measure, solution.exposures, solution.risk):
        raise RiskNotPositive(solution.exposures)
    if solution.is_boundless(problem.limits):
        return replace(solution, status=Status.CONVERGED)
    if not (ratio := hedge_ratio(problem, solution)):
        return solution
    hidden = hidden_gap(problem, solution, ratio)
    if solution.status is Status.CONVERGED and hidden < 0.9 * settings.tol < solution.gap + hidden:
        closer = replace(settings, tol=0.09 * settings.tol)
        solution = _closer(run, problem, closer, solution)
        if solution.status is Status.STALLED and solution.gap + hidden > 0.5 * settings.tol:
            # So near rounding, the steps from afar may get closer than those from the best point.
            solution = better(solution, run(problem, replace(closer, earlier=solution.history)))
    gap, status = max(min(solution.gap + hidden, 1.0), solution.gap), solution.status
    if status in (Status.CONVERGED, Status.STALLED):
        status = Status.CONVERGED if gap <= settings.tol else Status.STALLED
    hopeless = status is Status.STALLED and gap > _LOOSEST[-1] and not problem.shift
    if (
        hopeless
        and solution.exposures is not None
        and (near := unresolved_near(problem, solution.exposures)) is not None
    ):
        raise RiskNotPositive(near)
    lower = solution.lower_bound - hidden * shared_risk(problem, solution)
    return replace(solution, status=status, gap=gap, lower_bound=lower, hedge_ratio=ratio)


def _within_bound(run: Runner, problem: Problem, settings: Settings, solution: Solution) -> Solution:
    """At a large multiplier, a trace beyond a limit gains more than ``tol``. A run that allows less then goes on."""
    if not (problem.limits and solution.status is Status.CONVERGED and solution.history):
        return solution
    count, gained = len(solution.history), solution.history[-1].lower_bound - solution.risk
    if not 0 < (allowed := settings.tol * shared_risk(problem, solution)) < gained or settings.limit_after(count):
        return solution
    assert solution.exposures is not None
    sizes = np.abs(solution.exposures)
    usual = np.maximum(sizes / sizes.sum(), 1e-12)
    strict = replace(problem.limits, allowance=0.03 * problem.limits.allowance * allowed / gained, usual=usual)
    most = min(count + 40, settings.max_iterations or count + 40)
    try:
        closer = run(replace(problem, limits=strict, scales=solution.scales), _onward(settings, solution, most))
    except LimitsUnmet:
        return solution
    return closer if closer.status is Status.CONVERGED else replace(solution, history=closer.history)


def _onward(settings: Settings, solution: Solution, most: int | None) -> Settings:
    start, planes = solution.exposures, solution.planes
    return replace(settings, start=start, planes=planes, earlier=solution.history, max_iterations=most)


def _closer(run: Runner, problem: Problem, settings: Settings, solution: Solution) -> Solution:
    """A run that goes on from this solution, if the limits on iterations and time allow one."""
    if limit := settings.limit_after(len(solution.history)):
        return replace(solution, status=limit)
    onward = _onward(settings, solution, settings.max_iterations)
    return better(solution, run(replace(problem, scales=solution.scales), onward))


def _touching(problem: Problem) -> bool:
    """Whether it is the rounding of the rows that decides if they leave any room."""
    from rbcp.engine.admissible import rows_leave_none

    limits, sides = problem.limits, problem.sides
    if problem.free or not limits.labels:
        return False
    return rows_leave_none(limits.eased(-1.0), sides) and not rows_leave_none(limits.eased(), sides)
