"""A measure whose scenario weights sum to 1 within a ball of a divergence, as EVaR's do."""

import numpy as np

from rbcp.data.scenarios import Scenarios
from rbcp.engine.accelerators.central.risk import GIVE, Direction, Map, Risk
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.risk_terms import Losses
from rbcp.engine.log_budget import LogBudget
from rbcp.risk.date_weights import Divergence
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array

# Many scenarios tie from this many assets on, if there are fewer than so many scenarios for each.
_MANY, _FEW_EACH = 40, 20


def steep_tilt(programme: LogBudget) -> Divergence | None:
    """The measure's divergence, where ties can make its weights too steep in the losses for the proximal method."""
    market, assets = programme.problem.market, len(programme.coordinates.held)
    crowded = isinstance(market, Scenarios) and assets >= _MANY and market.shape[0] < _FEW_EACH * assets
    return Traits(programme.problem.measure).divergence() if crowded else None


class Tilts(Risk):
    """Each weight pairs with how far its loss is below its level, and the ball's price with the room that is left.

    The price of the weights' sum is free, and each step finds it anew.
    """

    def __init__(self, losses: Losses, divergence: Divergence) -> None:
        super().__init__(losses)
        self._divergence, self._chances = divergence, losses.probabilities
        self.is_dual = np.ones(self.count + 1, dtype=bool)

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        weights = 0.5 * (self._chances + 1 / self.count)
        return np.append(product / weights, 1.0), np.append(weights, 1.0)

    def member(self, dual: Array) -> Array:
        chances, weights = self._chances, dual[:-1] / dual[:-1].sum()
        value, least = (chances @ self._divergence(each / chances)[0] for each in (weights, chances))
        return weights if value <= 1 else chances + (weights - chances) * ((1 - least) / (value - least))

    def linearise(self, point: Array, primal: Array, dual: Array, diagonal: Array) -> tuple[Curvature, Direction]:
        matrix, below, room, weights, price = self.matrix, primal[:-1], primal[-1], dual[:-1], dual[-1]
        values, slopes, bends = self._divergence(weights / self._chances)
        roots = np.append(below / weights + price * bends / self._chances + GIVE, price / room) ** -0.5
        level = matrix @ point - price * slopes + below
        level -= weights @ level
        # The columns are those of the two prices, which take up their part of any change in the losses.
        basis, factor = np.linalg.qr(roots[:, None] * np.vstack([np.column_stack([0 * slopes + 1, slopes]), [0, 1]]))
        rows = np.vstack([roots[:-1, None] * matrix, np.zeros(len(point))])
        rows -= basis @ (basis.T @ rows)

        def respond(rises: Array, lacking: Array) -> Array:
            """The step of the duals, for a rise in each level and what the two sums lack."""
            rises = roots * np.append(rises, 0.0)
            taken = basis.T @ rises - np.linalg.solve(factor.T, lacking)
            return np.append((roots * (rises - basis @ taken))[:-1], taken[1] / factor[1, 1])

        def direction(change: Array, inverse: Map, left: Map, sweeps: int) -> tuple[Array, Array]:
            lacking = np.array([1 - weights.sum(), 1 - room - self._chances @ values - change[-1] / price])
            moved, step = respond(level + change[:-1] / weights, lacking), np.zeros(len(point))
            for _ in range(sweeps):
                more = inverse(left(step) - moved[:-1] @ matrix)
                moved, step = moved + respond(matrix @ more, 0 * lacking), step + more
            return moved, step

        return self.bending(rows, diagonal), direction
