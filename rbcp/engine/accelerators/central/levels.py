"""The conditions for the best weights within a set of densities, linearised."""

from collections.abc import Callable

import numpy as np

from rbcp.engine.accelerators.central.ties import GIVE
from rbcp.risk.densities import Densities
from rbcp.support.arrays import Array


class Levels:
    """The equations of a weighing at one iterate, for steps of the ``weights``, the ``losses`` and the ``prices``:

    ``stiffness * weights = losses - prices @ sums - lift`` and ``sums @ weights - own' own prices = lacking``.
    The penalty, if there is one, has the price ``charge``.
    """

    def __init__(
        self, densities: Densities, chances: Array, losses: Array, primal: list[Array], dual: list[Array], charge: float
    ) -> None:
        (below, above, price), (weights, headroom, room) = primal, dual
        self._caps = densities.cap * chances
        self._above, self._price, self._weights, self._headroom, self._room = above, price, weights, headroom, room
        functions = [*densities.divergences, *([densities.penalty] if densities.penalty else [])]
        terms = np.array([function(weights / chances) for function in functions]).reshape(-1, 3, len(chances))
        prices, self.means, self.slopes = np.append(price, charge)[: len(terms)], terms[:, 0] @ chances, terms[:, 1]
        self._bends = prices @ terms[:, 2] / chances
        self.stiffness, self._level = below / weights + self._bends, prices @ self.slopes - losses - below
        # What each price adds to the bound on the risk.
        self._worth = self.slopes @ weights - self.means + (np.arange(len(terms)) < len(price))
        self._value = float(prices @ self._worth)
        if len(above):
            self.stiffness += above / headroom
            self._level += above
            self._unfilled = self._caps - weights - headroom
            self._value += float(self._caps @ above)
        self.sums, self.own = self.slopes[: len(price)], np.diag(np.sqrt(room / price))
        self._lacking, self._worth = 1 - room - self.means[: len(price)], self._worth[: len(price)]
        if densities.whole:
            threshold = float(np.average(-self._level, weights=1 / (self.stiffness + GIVE)))
            self._level += threshold
            self._value += threshold
            self.sums, self.own = np.vstack([self.sums, np.ones(len(chances))]), np.pad(self.own, (0, 1))
            self._lacking, self._worth = np.append(self._lacking, 1 - weights.sum()), np.append(self._worth, 1.0)
        self.residual = float(np.abs(self._lacking[: len(price)]) @ price + np.abs(self._level) @ weights)

    def pushed(
        self, change: list[Array], part: float
    ) -> tuple[Array, Array, Callable[[Array, Array], tuple[Array, float]]]:
        """``lift``, ``lacking``, and the duals' step and the value as a function of the two steps that those give."""
        of_weights, of_headroom, of_room = change[:3]
        lift, lacking = part * self._level - of_weights / self._weights, part * self._lacking
        lacking[: len(of_room)] -= of_room / self._price
        unfilled = part * self._unfilled if len(of_headroom) else of_headroom
        if len(of_headroom):
            lift += (of_headroom - self._above * unfilled) / self._headroom

        def finish(weights: Array, prices: Array) -> tuple[Array, float]:
            dual = self.followed(weights, prices)
            _, headroom, room = np.split(dual, [len(weights), len(weights) + len(unfilled)])
            headroom += unfilled
            room += of_room / self._price
            value = part * self._value + prices @ self._worth + (self._weights * self._bends) @ weights
            if len(headroom):
                above = (of_headroom - self._above * headroom) / self._headroom
                value += self._caps @ above
            return dual, float(value)

        return lift, lacking, finish

    def followed(self, weights: Array, prices: Array) -> Array:
        """The duals' step, where no product is to change."""
        room = -self._room * prices[: len(self._room)] / self._price
        return np.concatenate([weights, -weights[: len(self._headroom)], room])
