"""A step of iterative refinement for the master.

HiGHS holds rows and prices to a fixed tolerance, which steep rows or a flat objective can make wider than the gap.
What a solution is off by solves a linear programme too, and that one can be magnified.
"""

import numpy as np

from rbcp.engine.master.highs import solve_highs
from rbcp.engine.master.rows import Rows
from rbcp.engine.master.solvers.base import Answer
from rbcp.support.arrays import Array

_MAGNIFICATIONS = (1e6, 1e4)


def refined(rows: Rows, whole: Array, ends: tuple[Array, Array], answer: Answer) -> Answer | None:
    """A better answer for the least risk under the rows, with ``whole @ point`` at 1 and the point within its ends."""
    point, live = np.clip(answer.point, *ends), np.union1d(rows.live, np.flatnonzero(answer.multipliers))
    slopes, is_cut, prices = rows.slopes[live], rows.is_cut[live], np.maximum(rows.padded(answer.multipliers), 0)[live]
    values = slopes @ point + rows.constants[live]
    slack = np.append(values[is_cut > 0].max() * is_cut - values, 1 - whole @ point)
    pivot = int((np.minimum(point - ends[0], ends[1] - point) * whole).argmax())
    slope = prices @ slopes
    # With a variable for each row's slack, the prices can be taken out of the cost.
    cost = np.concatenate([slope - slope[pivot] / whole[pivot] * whole, [1 - prices @ is_cut], prices])
    matrix = np.vstack([np.column_stack([slopes, -is_cut, np.eye(len(live))]), np.pad(whole, (0, len(live) + 1))])
    lower = np.concatenate([ends[0] - point, [-np.inf], np.zeros(len(live))])
    upper = np.append(ends[1] - point, np.full(len(live) + 1, np.inf))
    for times in _MAGNIFICATIONS:
        solved = solve_highs(times * cost, (times * lower, times * upper), matrix, (times * slack, times * slack))
        if solved is not None:
            change = solved.point[: len(point)] / times
            return Answer(point + change, rows.spread(prices + solved.prices[:-1] / times, live))
    return None
