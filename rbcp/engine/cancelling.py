"""Whether the sides of the best portfolio cancel, for a run that stalled where they do.

Rows on weights lose their digits there. A cap on the leverage keeps enough of them, and the best portfolio is beyond
the cap if that binds, or if some portfolio beyond it beats all within.
"""

import math
from dataclasses import replace

import numpy as np

from rbcp.engine.limits import CANCELLED, LimitsUnmet
from rbcp.engine.problem import REACH_OF_FORMS, BudgetSlack, Problem, Settings, Solution
from rbcp.engine.rescaling import Runner, admissible_weights, better, evaluated, run_rescaling
from rbcp.support.progress import Iteration, Status

# Exposures are known to about the root of the gap, so it takes this one to tell that their sides cancel.
TELLING = 0.1 * CANCELLED**2


def reined(run: Runner, problem: Problem, settings: Settings, stalled: Solution) -> Solution:
    """A solution that is boundless, or else a patient run from the best point within the cap."""
    limits, witness = problem.limits, _witness(problem, stalled)
    # Under a shift the verdict only steers the search for kappa.
    if witness.is_boundless(limits) and (witness.gap <= TELLING or problem.shift):
        return witness
    beyond = witness.exposures is not None and limits.cancels(witness.exposures)
    to_beat = witness.risk + 1e3 * TELLING * abs(witness.risk) if beyond else math.inf

    def beaten(bounds: Iteration | Solution) -> bool:
        return bounds.lower_bound > to_beat and (not problem.has_reach or bounds.gap < 0.1)

    best, history, limit = None, stalled.history, None
    if (capped := _capped(run, problem, replace(settings, enough=beaten), stalled)) is not None:
        best, history = capped.exposures, capped.history
        if best is not None and capped.gap <= TELLING and limits.cancels(best):
            return replace(evaluated(problem, stalled, best), status=Status.CONVERGED, history=history)
        # A bound with a reach holds for all within the cap only if its point is near enough to that.
        near = best is not None and 2 * limits.total(best) <= REACH_OF_FORMS * CANCELLED * np.abs(best).sum()
        if beaten(capped) and (near or not problem.has_reach):
            return replace(witness, status=Status.CONVERGED, history=history)
        limit = settings.limit_after(len(history))
    if limit:
        return replace(stalled if best is None else evaluated(problem, stalled, best), status=limit, history=history)
    again = replace(settings, tol=min(settings.tol, TELLING), start=best, earlier=history)
    patient = run_rescaling(run, replace(problem, limits=replace(limits, patient=True)), again)
    return better(witness if beyond else stalled, patient)


def _capped(run: Runner, problem: Problem, settings: Settings, stalled: Solution) -> Solution | None:
    """The run within the cap, or None if it has no solution. Its bounds are not the caller's, who sees none."""

    def masked(iteration: Iteration) -> Iteration:
        own = iteration.iteration <= len(stalled.history)
        return iteration if own else iteration._replace(lower_bound=-math.inf, upper_bound=math.inf, gap=math.inf)

    tell = settings.on_iteration or (lambda _: None)
    limits = problem.limits.levered(2 / CANCELLED, None if problem.free else problem.signs)
    within = replace(
        settings, tol=TELLING, start=None, earlier=stalled.history, on_iteration=lambda each: tell(masked(each))
    )
    try:
        solution = run_rescaling(run, replace(problem, limits=limits), within)
    except (LimitsUnmet, BudgetSlack):
        return None
    return replace(solution, history=tuple(map(masked, solution.history)))


def _witness(problem: Problem, stalled: Solution) -> Solution:
    """The run with the best of its points that cancel, each taken just inside the limits."""
    from rbcp.engine.admissible import pulled_inside

    inner = admissible_weights(problem)
    points = [] if inner is None else [pulled_inside(problem.limits, stray, inner) for stray in stalled.strays]
    candidates = [evaluated(problem, stalled, point) for point in points if problem.level(point) > 0]
    return min([stalled, *candidates], key=lambda solution: solution.risk)
