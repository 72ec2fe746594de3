"""Where the tuned method starts."""

import numpy as np

from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.master.barrier import solve_barrier
from rbcp.support.arrays import Array


def scaled_covariance(programme: LogBudget) -> Array:
    """The oracle's covariance in the master's variables and units."""
    coordinates = programme.coordinates
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = coordinates.quadratic(programme.oracle.covariance()) / coordinates.unit**2
    # The scales leave out gains that the measure does not see. A variance that rests on one says nothing.
    if (wild := ~(covariance.diagonal() < 1e6)).any():
        covariance[wild] = covariance[:, wild] = 0.0
        covariance[wild, wild] = 1.0
    return covariance


def cheap_start(programme: LogBudget) -> Array:
    """The caller's start, or else a point that takes no look at the scenarios."""
    given = _given(programme, programme.settings.start)
    return np.sqrt(programme.budgets) if given is None else given


def _given(programme: LogBudget, exposures: Array | None) -> Array | None:
    if exposures is None:
        return None
    given = np.abs(programme.coordinates.point(exposures))
    return np.where(given > 0, given, programme.budgets * given.sum()) if given.any() else None


def dominated_start(programme: LogBudget, market: Scenarios) -> Array | None:
    """Nearly the volatility portfolio of the sample, without its covariance. None unless one factor dominates.

    Then each asset's covariance with the portfolio hardly depends on the weights, and one product nearly settles them.
    """
    (values, chances, _), coordinates = loss_matrix(market).sample, programme.coordinates
    budgets = programme.budgets
    with np.errstate(all="ignore"):
        losses = values @ coordinates.exposures(budgets)
        slope = coordinates.slope((chances * (losses - chances @ losses)) @ values)
        slope /= budgets @ slope
        return budgets / slope if slope.min() > 0 and -budgets @ np.log(slope) < 0.1 else None


def starting_point(programme: LogBudget, exposures: Array | None) -> Array:
    """The caller's start, or else the volatility portfolio of the sample, inside the linear limits.

    For elliptical returns with small means, every measure has nearly that portfolio as its solution.
    """
    budgets, rows = programme.budgets, programme.master.rows
    if (given := _given(programme, exposures)) is not None:
        return given
    covariance = scaled_covariance(programme)
    # The ridge gives a singular covariance a portfolio too. Whether the measure has one is for the loop to say.
    covariance.flat[:: len(budgets) + 1] += 1e-4
    point = np.sqrt(budgets)
    for _ in range(3):
        # Each asset's own equation, solved with the others held still, puts tiny budgets on their scale.
        point /= np.sqrt(point @ covariance @ point)
        own = covariance.diagonal()
        others = covariance @ point - own * point
        root = np.sqrt(others**2 + 4 * own * budgets) + np.abs(others)
        point = np.sqrt(point * np.where(others > 0, 2 * budgets / root, root / (2 * own)))
    point /= np.sqrt(point @ covariance @ point)
    solved = solve_barrier(
        budgets, point, rows.slopes, -rows.constants, rows.live[:0], hessian=covariance, accuracy=0.1
    )
    if solved is None:
        programme.require_room()
        return point
    return solved.point
