"""The master with linear forms under the logarithm, and the lower bound that its multipliers prove."""

import numpy as np

from rbcp.engine.master.model import Master, linear
from rbcp.support.arrays import Array, Indices


class FormsMaster(Master):
    """Each ``form`` is at most its row of ``matrix`` times the exposures.

    The last ``apart`` rows share no asset, and have no negative entry. If there are none, a bound holds for exposures
    whose absolute values sum to at most ``reach``, and ``caution`` times as far but for rounding.
    """

    def __init__(self, factors: Array, matrix: Array, apart: int, *, free: bool) -> None:
        super().__init__(factors, free=free, forms=len(matrix))
        self.matrix, self.apart, self.free, self.reach = matrix, apart, free, np.inf
        for row in np.hstack([np.eye(len(matrix)), -matrix]):
            self.add_limit(row, lasting=True)
        self.caution, self.room = 1.0, 0.0
        self._box: list[int] = []

    def confine(self, gross: float) -> None:
        """Keep the master bounded while its cuts are few, in place of any earlier box. No bound leans on this."""
        self.rows.drop(np.array(self._box[-1:], np.intp))
        self.room = gross
        exposures = self.variables[self.exposures]
        if self.free:
            for variable in exposures:
                variable.setlb(-gross)
        self._box.append(self._add(self.model.limits, linear([1.0] * len(exposures), exposures), -gross, True))

    def stated(self, live: Indices) -> Indices:
        """Those of the rows that are cuts, or limits of the caller's."""
        return live[(live >= self.size) & ~np.isin(live, self._box)]

    def proof(self, multipliers: Array, rounding: float) -> tuple[Array, Array, float, float] | None:
        """The fields of a ``Certificate``, whose slope is in the forms.

        The cuts and limits combine to ``matrix' prices + left``. Where ``left`` has each asset's sign, the risk is at
        least ``prices @ forms``, which the inequality of means bounds. Forms that are apart take up all that is left.
        """
        rows, count = self.rows, self.size
        multipliers[self._box] = 0.0
        if not (total := multipliers @ rows.is_cut) > 0:
            return None
        multipliers /= total
        used = multipliers.nonzero()[0]
        slopes = rows.slopes[used, self.exposures]
        left, noise = multipliers[used] @ slopes, rounding * (multipliers[used] @ np.abs(slopes))
        prices = multipliers[:count]
        missed = take_up(prices, self.matrix, self.apart, left, noise, free=self.free, caution=self.caution)
        charge = missed and missed * self.reach
        if not prices.min() > 0:
            return None
        product = float(np.exp(self.budgets @ np.log(prices / self.budgets)))
        return multipliers, prices, product, product + float(multipliers @ rows.constants) - charge


def take_up(
    prices: Array, matrix: Array, apart: int, left: Array, noise: Array | float, *, free: bool, caution: float = 1.0
) -> float:
    """Add to the ``prices`` what forms that are apart take up of ``left``. Returns the most that a unit held misses."""
    if not apart:
        wrong = np.abs(left) if free else -left
        return max(float((wrong + noise).max()), caution * float((wrong - noise).max()), 0.0)
    members = matrix[-apart:]
    ratios = np.divide(left - noise, members, where=members > 0, out=np.full(members.shape, np.inf))
    prices[-apart:] += ratios.min(axis=1)
    return 0.0
