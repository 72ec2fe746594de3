"""Whether the sides of the best portfolio cancel, for a run that stalled where they do.

Rows on weights lose their digits there. A cap on the leverage keeps enough of them, and the best portfolio is beyond
the cap if that binds, or if some portfolio beyond it beats all within.
"""

import sys
from dataclasses import replace

from rbcp.engine.limits import CANCELLED
from rbcp.engine.problem import Problem, Settings, Solution
from rbcp.engine.rescaling import Runner, admissible_weights, better, evaluated, run_rescaling
from rbcp.support.progress import Status

# Under forms a bound holds only around the best point, which has settled after so many iterations.
_SETTLED = 50


def reined(run: Runner, problem: Problem, settings: Settings, stalled: Solution) -> Solution:
    """A solution that is boundless, or else a patient run from the best point within the cap."""
    limits, witness = problem.limits, _witness(problem, stalled)
    if witness.is_boundless(limits):
        return witness
    capped = replace(problem, limits=limits.levered(2 / CANCELLED, None if problem.free else problem.signs))
    beyond = witness.exposures is not None and limits.cancels(witness.exposures)
    most, latest, start = settings.max_iterations or sys.maxsize, stalled, None
    for last in (min(len(stalled.history) + _SETTLED, most), most):
        within = replace(settings, tol=CANCELLED**1.5, max_iterations=last, start=start, earlier=latest.history)
        latest = run_rescaling(run, capped, within)
        if latest.status is Status.TIME_LIMIT or (latest.status is Status.ITERATION_LIMIT and last == most):
            return replace(stalled, status=latest.status, history=latest.history)
        if beyond and latest.lower_bound > witness.risk + CANCELLED * abs(witness.risk):
            return replace(witness, status=Status.CONVERGED, history=latest.history)
        if (start := latest.exposures) is not None and latest.gap < CANCELLED and limits.cancels(start):
            return replace(evaluated(problem, stalled, start), status=Status.CONVERGED, history=latest.history)
        if latest.status is not Status.ITERATION_LIMIT:
            break
    again = replace(settings, start=start, earlier=latest.history)
    return better(stalled, run_rescaling(run, replace(problem, limits=replace(limits, patient=True)), again))


def _witness(problem: Problem, stalled: Solution) -> Solution:
    """The run with the best of its points that cancel, each taken just inside the limits."""
    from rbcp.engine.admissible import pulled_inside

    inner = admissible_weights(problem)
    points = [] if inner is None else [pulled_inside(problem.limits, stray, inner) for stray in stalled.strays]
    candidates = [evaluated(problem, stalled, point) for point in points if problem.level(point) > 0]
    return min([stalled, *candidates], key=lambda solution: solution.risk)
