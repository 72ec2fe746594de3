"""Cancelling the slope that multipliers leave over, which a bound on forms pays for in full and not by its square.

A step cannot get that slope to the last digit, and a hedge magnifies what it costs. But a trace of cuts from around
the best point cancels it, and costs the bound only that trace of their slack.
"""

import numpy as np

from rbcp.engine.forms.frame import frame_at
from rbcp.engine.forms.programme import OnForms
from rbcp.engine.loop import Trial
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.deadline import seconds_left
from rbcp.support.linalg import nonnegative_fit

# A fit takes about the cube of the number of assets, and all of them together may take this much.
_MOST_FLOPS = 2e8


def cancel_leftover(programme: OnForms, best: Trial, multipliers: Array) -> None:
    """Suggest better multipliers. Where the cuts cannot cancel the slope, the next is made down what is left of it."""
    leftover = _Leftover(programme, best)
    for start in (multipliers, programme.best_multipliers):
        if start is not None and programme.present_gap > programme.tol:
            leftover.cancel(start)


class _Leftover:
    def __init__(self, programme: OnForms, best: Trial) -> None:
        self.programme, self.master, self.best = programme, programme.master, best
        self.exposures, self.risk = best.point[self.master.exposures], programme.risk_of(best)
        self.basis = frame_at(programme, self.master.matrix, self.exposures, self.risk).basis / self.risk
        self.aim = 0.25 * programme.resolution(best)  # What the bound may lose, as a part of the risk.

    def cancel(self, multipliers: Array) -> None:
        programme, rows, size = self.programme, self.master.rows, len(self.exposures)
        radius, rounds, least, idle = 1e-4, 0, np.inf, 0
        multipliers, sides = rows.padded(multipliers), np.zeros(0 if self.master.free else size)
        if len(sides) and (out := self.exposures < 1e-9 * self.risk).any():
            left = multipliers @ rows.slopes[:, self.master.exposures]
            sides[out] = nonnegative_fit(self.basis[out].T, left @ self.basis)
        for _ in range(min(20 + 4 * size, int(_MOST_FLOPS / size**3))):
            if (fitted := self._fit(rows.padded(multipliers), sides)) is None:
                return
            mixed, kept_out, before, left = fitted
            programme.suggest(mixed)
            after = float(np.linalg.norm(left))
            least, idle = (after, 0) if after < 0.7 * least else (least, idle + 1)
            if programme.present_gap <= programme.tol or rounds > 6 or idle > 10 + size or seconds_left() <= 0:
                return
            if after <= 0.1 * before:
                multipliers, sides, rounds, least = mixed, kept_out, rounds + 1, np.inf
                continue
            radius, direction = min(max(radius, 30 * before), 0.5), -self.risk * self.basis @ left / after
            row = programme.cut_at(self.exposures + radius * direction)
            if (rows.slopes[row] - rows.slopes[self.best.row]) @ self.master.placed(direction) <= 0:
                radius *= 3

    def _fit(self, multipliers: Array, sides: Array) -> tuple[Array, Array, float, Array] | None:
        """Multipliers of the rows and of the sides that leave least, for a loss of about ``aim``.

        Also the size of what was left, and what is left now, in the frame. None if too little is left to matter or to
        tell from rounding, or too much for a trace of anything to cancel.
        """
        master, rows, basis, point = self.master, self.master.rows, self.basis, self.best.point
        numbers = np.append(np.arange(master.size), master.stated(rows.live))
        slopes, is_cut, own = rows.slopes[numbers, master.exposures], rows.is_cut[numbers], multipliers[numbers]
        heights = rows.slopes[numbers] @ point + rows.constants[numbers]
        slack = np.maximum(is_cut * heights[is_cut > 0].max() - heights, 0.0) / self.risk
        if len(sides):
            slopes, slack = np.vstack([slopes, -np.eye(len(sides))]), np.append(slack, self.exposures / self.risk)
            is_cut, own = np.append(is_cut, 0 * sides), np.append(own, sides)
        if not own @ is_cut > 0:
            return None
        own = np.maximum(own, 0.0) / (own @ is_cut)
        left, noise = own @ slopes, EPSILON * (own @ np.abs(slopes))
        if master.apart:
            # A member that adds little to its group would set the group's price by the rounding of its slope.
            left, harmless = left - 8 * noise, 2 * noise
        else:
            harmless = np.maximum(noise.max(), 0.1 * self.aim * self.risk / (master.reach * master.caution))
        if (np.abs(left) <= harmless).all():
            return None
        # A cut comes in with the present prices of all else, so that their ratio to the cuts stays as it is.
        prices = own * (1 - is_cut)
        columns, left = (slopes + np.outer(is_cut, prices @ slopes)) @ basis, left @ basis
        lengths, size = np.linalg.norm(columns, axis=1) + 1e-100, float(np.linalg.norm(left)) + 1e-100
        if size**2 > 10 * self.aim:
            return None
        falling = np.flatnonzero(prices * lengths > 100 * size)
        columns /= lengths[:, None]
        costs = np.append(slack / lengths, np.zeros(len(falling))) + size
        table = np.column_stack([np.vstack([columns, -columns[falling]]), 0.01 * costs * size / self.aim])
        amounts = size * nonnegative_fit(table.T, np.append(-left / size, 0.0))
        change = amounts[: len(own)] / lengths
        change[falling] -= amounts[len(own) :] / lengths[falling]
        own += change + (change @ is_cut) * prices
        return rows.spread(own[: len(numbers)], numbers), own[len(numbers) :], size, left + amounts @ table[:, :-1]
