"""Coordinates in which a close hedge is an ordinary portfolio."""

from typing import NamedTuple

import numpy as np

from rbcp.data.moments import law_of, moments_of
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.log_budget import LogBudget
from rbcp.support.arrays import Array

# Up to this ratio of the positions' own risks to the portfolio's, the exposures themselves serve as coordinates.
HEDGED = 100.0


class Frame(NamedTuple):
    """The master's exposures are ``basis @ z``, and ``z`` is ``inverse @ exposures``.

    A step of length 1 in ``z`` changes the losses, the forms or the positions by about their own size, and none by
    more. Factor budgets seek out hedges, and there a step that keeps the hedge can be 1e10 times one that breaks it.
    """

    basis: Array
    inverse: Array


def frame_at(programme: LogBudget, matrix: Array, point: Array, risk: float) -> Frame:
    """The frame for exposures with this risk, in the master's units, at which the forms ``matrix`` are positive."""
    spread, mean = _root_and_mean(programme, point, risk)
    size = float(np.hypot(np.linalg.norm(spread @ point), risk))
    # A product of these rows with themselves would lose the hedge to rounding, so they are decomposed as they are.
    rows = [
        spread / size,
        mean / max(abs(float(mean @ point)), size),
        matrix * (np.sqrt(programme.budgets) / (matrix @ point))[:, None],
        np.eye(len(point)) / np.linalg.norm(point),
    ]
    _, values, vectors = np.linalg.svd(np.linalg.qr(np.vstack(rows), mode="r"))
    # The last rows put a floor under them, which rounding loses beside a form that has nearly vanished.
    values = np.maximum(values, 1 / np.linalg.norm(point))
    return Frame(vectors.T / values, vectors * values[:, None])


def _root_and_mean(programme: LogBudget, point: Array, risk: float) -> tuple[Array, Array]:
    """Rows whose products sum to the covariance of the losses, and their mean, by the master's exposures."""
    market, coordinates = programme.problem.market, programme.coordinates
    if not isinstance(market, Scenarios):
        moments = moments_of(market)
        root, mean = law_of(moments).root.T, moments.expected_returns
        return coordinates.slope(root) / coordinates.unit, coordinates.slope(mean) / coordinates.unit
    values, chances, _ = loss_matrix(market).sample
    losses = coordinates.slope(values) / coordinates.unit
    # A gain or loss far beyond the risk, or beyond the asset's own scale, is one that the measure hardly sees.
    beyond = np.maximum(np.abs(losses @ point) / (100 * risk), np.abs(losses).max(axis=1) / 1e3)
    chances = chances / np.maximum(beyond, 1.0) ** 4
    chances /= chances.sum()
    mean = chances @ losses
    return (losses - mean) * np.sqrt(chances)[:, None], mean
