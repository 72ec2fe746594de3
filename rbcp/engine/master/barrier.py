"""The log-budget objective under linear rows, by a primal-dual active-set Newton method."""

from typing import NamedTuple

import numpy as np

from rbcp.engine.master.quadratic import Metric, Root
from rbcp.engine.master.stepper import PLAIN, Origin, Stepper
from rbcp.support.arrays import EPSILON, Array, Indices
from rbcp.support.deadline import seconds_left

# A variable after the exposures has no barrier. This proximal weight, at their scale, keeps its steps finite.
# It has settled when the force on it is rounding, which may still move it where the rows are flat.
_PROXIMAL = 1e-4
# A marginal risk certifies nothing unless it is this many times its rounding, so no budget is aimed at below that.
RESOLVED = 50.0
# The seconds beyond the time limit in which a step that is under way may finish.
_GRACE = 0.5
_FAR = 1e5


class Barrier(NamedTuple):
    point: Array
    active: Indices
    multipliers: Array


def solve_barrier(
    budgets: Array,
    start: Array,
    slopes: Array,
    bounds: Array,
    guess: Indices,
    *,
    hessian: Array | Root | None = None,
    centre: Array | float = 0.0,
    accuracy: float = 3e-4,
    stepper: Stepper = PLAIN,
) -> Barrier | None:
    """Minimise ``(v - centre)'H(v - centre) / 2 - budgets @ log(v)`` subject to ``slopes @ v <= bounds``.

    Any variables after ``v`` are free. There are none beside a Hessian.
    The start must be positive but need not meet the rows. The method keeps ``a``, an estimate of
    ``budgets / v``, as a variable of its own: with a tiny budget, neither could be had accurately from
    the other. It stops after a full step that changed both by less than ``accuracy``, which leaves
    an error of about its square in ``v``. None means that it found no solution.
    """
    size = len(budgets)
    point = start.copy()
    if not 1e-100 < point[:size].min() <= point[:size].max() < 1e100:
        return None
    exposures, marginal = point[:size], budgets / point[:size]
    curvature, gradient = np.full(len(point), _PROXIMAL / exposures.sum() ** 2), np.zeros(len(point))
    own, free = np.abs(slopes[:, :size]), np.abs(slopes[:, size:]).sum(axis=1)
    noise: Array | float = 0.0  # The rounding in each marginal risk.
    for count in range(200):
        # Aiming at most tenfold below the present products keeps the iterates off the boundary.
        targets = np.maximum(budgets, exposures * np.maximum(0.1 * marginal, RESOLVED * noise))
        curvature[:size], gradient[:size] = marginal / exposures, -targets / exposures
        if hessian is None:
            metric, slope = Metric(curvature), gradient
        elif isinstance(hessian, Root):
            metric = Metric(Root(np.vstack([hessian.rows, np.diag(np.sqrt(curvature))])))
            slope = gradient + hessian.rows @ (exposures - centre) @ hessian.rows
        else:
            metric, slope = Metric(hessian + np.diag(curvature)), gradient + hessian @ (exposures - centre)
        slack = bounds - slopes @ point
        if not len(guess):
            guess = np.flatnonzero(slack < 0)
        # A row on tiny positions would be met within the rounding of the large ones, so each has its own scale.
        sizes = own @ exposures + free * exposures.sum() + np.abs(bounds) + 1e-100
        solved = stepper.minimise(Origin(exposures, 1.0), metric, slope, slopes / sizes[:, None], slack / sizes, guess)
        if solved is None or seconds_left() < -_GRACE:
            return None
        step, guess, multipliers = solved
        noise = EPSILON * (multipliers / sizes[guess]) @ own[guess]
        primal = step[:size] / exposures
        dual = targets / (exposures * marginal) - 1 - primal
        primal_length, dual_length = 0.9 / max(-primal.min(), 0.9), 0.9 / max(-dual.min(), 0.9)
        point += primal_length * step
        marginal *= 1 + dual_length * dual
        if (
            not 1e-100 < exposures.min() <= exposures.max() < 1e100
            or not 1e-100 < marginal.min() <= marginal.max() < 1e100
        ):
            return None
        change = (np.maximum(np.abs(primal), np.abs(dual)) - 8 * noise / marginal).max()
        # Where the Hessian is singular a step may have no end. A point far along it shows whether the risk has one.
        # Tiny budgets can keep it to a crawl, so after many steps less will do.
        runaway = hessian is not None and exposures.sum() > (_FAR if count < 40 else 100) * start[:size].sum()
        if (change < accuracy or runaway) and curvature[size:] @ np.abs(step[size:]) < 1e-13:
            return Barrier(point, guess, multipliers / sizes[guess])
    return None
