"""The oracle of Expected Shortfall and of the worst loss: one pass, and no vector of length N."""

import numpy as np

from rbcp.data.scenarios import Scenarios
from rbcp.data.stores.local import BLOCK_ENTRIES
from rbcp.engine.oracles.band import Band, Piece, Stack, capacities, locate_band, project_and_split, split_block
from rbcp.engine.oracles.base import Evaluation
from rbcp.engine.oracles.scenario import ScenarioOracle
from rbcp.risk.shortfall import ExpectedShortfall, WorstCase, tail_fractions, upper_quantile
from rbcp.support.arrays import Array
from rbcp.support.linalg import conditional_covariance

_LARGEST_BAND_ENTRIES = 1 << 25


class ShortfallOracle(ScenarioOracle):
    """Brackets the value-at-risk from the sample, and gathers the band between the brackets in one pass.

    The exact risk follows from the band alone. It stays in ``band`` for the accelerator.
    """

    def __init__(self, market: Scenarios, measure: ExpectedShortfall | WorstCase) -> None:
        super().__init__(market, measure)
        self._mass = 1 - measure.level if isinstance(measure, ExpectedShortfall) else 0.0
        self.band: Band | None = None

    def evaluate(self, exposures: Array) -> Evaluation:
        self.band = None  # Two bands at once would double the memory.
        self.band = band = self._gather(exposures)
        weights = tail_fractions(band.evaluated, band.capacities, band.room) * band.capacities
        cut = band.cut(weights)
        risk = float(cut.marginal @ exposures)
        self.matrix.require_finite(risk)
        return Evaluation(exposures, risk, cut, 1 / (band.inside_squares + float(weights @ weights)))

    def _gather(self, exposures: Array) -> Band:
        sample, (scenarios, assets) = self.matrix.sample, self.market.shape
        if sample.whole:
            limits, inside = capacities(sample.probabilities, self._mass), np.zeros(assets)
            whole = Piece(inside, 0.0, 0.0, sample.values, limits, np.arange(scenarios), 0.0)
            return self._join(exposures, -np.inf, np.inf, [whole])
        stored, count = self.sign * exposures, len(sample.values)
        tail, thinning = count * self._mass, count / scenarios
        # Wide enough for the exposures to move, and for four deviations of the sample's error. Heavy tails
        # have scenarios that cross from afar, so a band is never narrower than a block, which costs little.
        wanted = max(min(0.15 * scenarios * self._mass, 50_000) + 4 * assets, min(BLOCK_ENTRIES // assets, 8192))
        half = max(wanted * thinning, 4 * np.sqrt(tail) + 8)
        if 2 * half / thinning * assets <= max(_LARGEST_BAND_ENTRIES, 4 * wanted * assets):
            low, high = _thresholds(sample.values @ stored, tail, half)
            band = self._join(exposures, low, high, self.store.map(project_and_split, stored, low, high, self._mass))
            if 0 < band.room <= band.capacities.sum():
                return band
        losses = self.store.project(stored)
        low, high = locate_band(losses, self._mass, int(wanted))
        self.matrix.require_finite([low, high])
        return self._join(exposures, low, high, losses.map_blocks(split_block, low, high, self._mass))

    def _join(self, exposures: Array, low: float, high: float, pieces: list[Piece]) -> Band:
        inside, weight, squares, kept, *parts, checks = zip(*pieces, strict=True)
        self.matrix.require_finite(sum(checks))
        rows, (limits, indices) = Stack(kept), map(np.concatenate, parts)
        summed, room = np.sum(inside, axis=0), 1 - float(np.sum(weight))
        return Band(self.market, self._mass, exposures, low, high, summed, room, sum(squares), rows, limits, indices)

    def hessian(self, evaluation: Evaluation) -> Array | None:
        """The density of the loss at the value-at-risk times the covariance there, over the tail's mass."""
        band, assets = self.band, self.market.shape[1]
        if band is None or band.whole or self.market.shape[0] * self._mass < 16 * assets:
            return None  # With so few scenarios near the edge, the risk is all kinks.
        losses = band.evaluated
        # The window is half the band around the edge, and at most a quarter of the tail on each side.
        side = min(band.room, band.capacities.sum() - band.room, 0.5) / 2
        low, high = (upper_quantile(losses, band.capacities, band.room + end) for end in (side, -side))
        near = np.flatnonzero((losses >= low) & (losses <= high))
        if len(near) < 4 * assets or low >= high:
            return None
        near = near[:: max(len(near) // (30 * assets), 1)]
        covariance = conditional_covariance(band.rows.take(near), band.capacities[near], evaluation.exposures)
        return 2 * side / (high - low) * covariance


def _thresholds(losses: Array, rank: float, half: float) -> tuple[float, float]:
    """Just outside the losses that are ``half`` places on each side of ``rank``, counted from the worst."""
    count = len(losses)
    first, last = count - int(rank + half) - 1, count - int(np.floor(rank - half))
    ordered = np.partition(losses, np.clip([first, last], 0, count - 1))
    # A threshold on a scenario itself would leave its side to rounding.
    margin = 1e-9 * float(np.abs(ordered[[0, -1]]).max()) or 1e-300
    return ordered[first] - margin if first >= 0 else -np.inf, ordered[last] + margin if last < count else np.inf
