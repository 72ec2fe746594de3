"""Whether linear rows leave room to hold every asset. That is judged in weights, whatever the assets' scales."""

import numpy as np

from rbcp.engine.limits import CANCELLED
from rbcp.engine.master.highs import solve_highs
from rbcp.support.arrays import Array

# A weight that cannot exceed this is forced to zero, as constraints hold only to this tolerance.
NO_ROOM = 1e-9
# The sizes sum to this, which puts the least position well above the tolerance of HiGHS.
_GROSS = 1e4


def _normalised(rows: Array, net: Array) -> Array:
    """The rows that say anything, with a largest entry of 1, and one that keeps the sides from cancelling."""
    rows = np.vstack([rows, CANCELLED - net])
    rows = rows[rows.max(axis=1) > 0]
    return rows / np.abs(rows).max(axis=1, keepdims=True, initial=0.0)


def _on_simplex(rows: Array, column: Array, floor: float, sense: float) -> tuple[Array, Array] | None:
    """Sizes above a floor, and prices, that minimise ``sense * t`` subject to ``rows @ sizes + column * t <= 0``."""
    count, size = rows.shape
    solved = solve_highs(
        sense * np.eye(1, size + 1, size)[0],
        (np.append(np.full(size, floor * _GROSS), -np.inf), np.full(size + 1, np.inf)),
        np.block([[rows, column[:, None]], [np.ones(size), 0.0]]),
        (np.append(np.full(count, -np.inf), _GROSS), np.append(np.zeros(count), _GROSS)),
    )
    return None if solved is None else (solved.point[:size] / _GROSS, solved.prices[:count])


def proves_no_room(rows: Array, net: Array) -> bool:
    """Whether no positive sizes meet ``rows @ sizes <= 0``. Each counts by ``net`` in the total of the weights.

    The solver only suggests a combination of the rows that no sizes can meet: its status proves nothing.
    """
    rows = _normalised(rows, net)
    if not len(rows) or (found := _on_simplex(rows, -np.ones(len(rows)), NO_ROOM, 1.0)) is None:
        return False
    prices = np.maximum(found[1], 0.0)
    combined = prices @ rows - 1e-15 * (prices @ np.abs(rows))
    return bool(NO_ROOM * combined.sum() + (1 - NO_ROOM * len(combined)) * combined.min() > 0)


def widest(rows: Array, net: Array) -> Array | None:
    """The sizes, of sum 1, that meet the rows with the largest least position, if the solver finds any."""
    rows, size = _normalised(rows, net), len(net)
    column = np.append(np.zeros(len(rows)), np.ones(size + 1))
    found = _on_simplex(np.vstack([rows, -np.eye(size), -net]), column, 0.0, -1.0)
    return None if found is None or found[0].min() <= 0 else found[0]
