"""The oracle of a distortion, which also gives cheap cuts from its worst scenarios alone."""

from functools import partial

import numpy as np

from rbcp.data.scenarios import Scenarios
from rbcp.engine.oracles.base import Cut
from rbcp.engine.oracles.scenario import ScenarioOracle, scenario_weights
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array, Indices

WORST = 2048


class RankedOracle(ScenarioOracle):
    """On equally likely scenarios, any rearrangement of a distortion's weights gives a valid cut too.

    The weights differ most among the worst losses, so nearly all of the kinks come from reordering those.
    """

    def __init__(self, market: Scenarios, measure: RiskMeasure) -> None:
        super().__init__(market, measure)
        self._worst: tuple[Indices, Array, Array] | None = None

    def _inspect(self, losses: Array, weights: Array) -> None:
        every = max(len(losses) // (16 * WORST), 1)
        indices = np.flatnonzero(losses > np.quantile(losses[::every], 1 - WORST / len(losses)))
        self._worst = indices, self.sign * self.store.take(indices), weights[indices]

    def reordered(self, evaluated: Array, marginal: Array, exposures: Array) -> Cut:
        """The latest cut, made at ``evaluated``, with its worst scenarios put in their order at ``exposures``."""
        assert self._worst is not None
        indices, rows, before = self._worst
        after = np.empty(len(before))
        after[np.argsort(rows @ exposures)] = np.sort(before)
        again = partial(_weights, self.market, self.measure, evaluated, indices, after)
        return Cut(marginal + (after - before) @ rows, scenario_weights=again)


def _weights(market: Scenarios, measure: RiskMeasure, evaluated: Array, indices: Indices, values: Array) -> Array:
    weights = scenario_weights(market, measure, evaluated)
    weights[indices] = values
    return weights
