"""Whether the sides of the best portfolio cancel, for a run that stalled where they do.

Rows on weights lose their digits there. A cap on the leverage keeps enough of them, and the best portfolio is beyond
the cap if that binds, or if some portfolio beyond it beats all within.
"""

import math
from dataclasses import replace

import numpy as np

from rbcp.engine.limits import CANCELLED
from rbcp.engine.problem import REACH_OF_FORMS, Problem, Settings, Solution
from rbcp.engine.rescaling import Runner, admissible_weights, better, evaluated, run_rescaling
from rbcp.support.progress import Iteration, Status


def reined(run: Runner, problem: Problem, settings: Settings, stalled: Solution) -> Solution:
    """A solution that is boundless, or else a patient run from the best point within the cap."""
    limits, witness = problem.limits, _witness(problem, stalled)
    if witness.is_boundless(limits):
        return witness
    beyond = witness.exposures is not None and limits.cancels(witness.exposures)
    to_beat = witness.risk + CANCELLED * abs(witness.risk) if beyond else math.inf

    def beaten(bounds: Iteration | Solution) -> bool:
        return bounds.lower_bound > to_beat and (not problem.has_reach or bounds.gap < 0.1)

    capped = replace(problem, limits=limits.levered(2 / CANCELLED, None if problem.free else problem.signs))
    within = replace(settings, tol=CANCELLED**1.5, enough=beaten, start=None, earlier=stalled.history)
    latest = run_rescaling(run, capped, within)
    if latest.status not in (Status.CONVERGED, Status.STALLED):
        return replace(stalled, status=latest.status, history=latest.history)
    if (best := latest.exposures) is not None and latest.gap < CANCELLED and limits.cancels(best):
        return replace(evaluated(problem, stalled, best), status=Status.CONVERGED, history=latest.history)
    # A bound with a reach holds for all within the cap only if its point is near enough to that.
    near = best is not None and 2 * limits.total(best) <= REACH_OF_FORMS * CANCELLED * np.abs(best).sum()
    if beaten(latest) and (near or not problem.has_reach):
        return replace(witness, status=Status.CONVERGED, history=latest.history)
    again = replace(settings, start=best, earlier=latest.history)
    return better(stalled, run_rescaling(run, replace(problem, limits=replace(limits, patient=True)), again))


def _witness(problem: Problem, stalled: Solution) -> Solution:
    """The run with the best of its points that cancel, each taken just inside the limits."""
    from rbcp.engine.admissible import pulled_inside

    inner = admissible_weights(problem)
    points = [] if inner is None else [pulled_inside(problem.limits, stray, inner) for stray in stalled.strays]
    candidates = [evaluated(problem, stalled, point) for point in points if problem.level(point) > 0]
    return min([stalled, *candidates], key=lambda solution: solution.risk)
