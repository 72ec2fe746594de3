"""The one place that pairs a measure, on a market, with its oracle and its accelerator."""

import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

from rbcp.data.assets import Market
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.oracles.base import Oracle
from rbcp.engine.oracles.evar import EVaROracle
from rbcp.engine.oracles.moments import MomentsOracle
from rbcp.engine.oracles.ranked import WORST, RankedOracle
from rbcp.engine.oracles.scenario import ScenarioOracle
from rbcp.engine.oracles.shortfall import ShortfallOracle
from rbcp.risk.distortion import RankWeighted
from rbcp.risk.evar import EVaR
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.risk.shortfall import ExpectedShortfall, WorstCase

# Below this many entries, a pass over the data is cheaper than solving a miniature of it.
SURROGATE_ENTRIES = 1 << 24
_BUNDLE = "budget_bundle:BudgetBundle"


class Pair(NamedTuple):
    """An oracle's class, and its accelerator by name: that needs the master, and so Pyomo, which is slow to load."""

    oracle: Callable[[Any, Any], Oracle]
    accelerator: str

    @property
    def closed_form(self) -> bool:
        """Whether the oracle reads moments, and no scenarios."""
        return self.oracle is MomentsOracle

    def load_accelerator(self) -> Any:
        """The accelerator's class, which is called with the programme."""
        return pkgutil.resolve_name(f"rbcp.engine.accelerators.{self.accelerator}")


def pair(market: Market, measure: RiskMeasure, *, convex_limits: bool = False) -> Pair:
    """The fastest pair. A subclass of a measure may differ from it, and gets the general one."""
    traits = Traits(measure)
    traits.check(market)
    if not isinstance(market, Scenarios) or traits.closed_form(market):
        return Pair(MomentsOracle, _BUNDLE)
    if not measure.homogeneous:
        return Pair(ScenarioOracle, "intercept_bundle:InterceptBundle")
    scenarios, assets = market.shape
    if type(measure) is ExpectedShortfall or type(measure) is WorstCase:
        found = Pair(ShortfallOracle, "band:BandAccelerator")
    elif type(measure) is EVaR:
        found = Pair(EVaROracle, "surrogate:Surrogate" if scenarios * assets > SURROGATE_ENTRIES else _BUNDLE)
    elif isinstance(measure, RankWeighted) and scenarios > 16 * WORST and loss_matrix(market).store.equally_likely:
        found = Pair(RankedOracle, "reordering:Reordering")
    else:
        found = Pair(ScenarioOracle, _BUNDLE)
    # The inner problems of the band and the surrogate would know a convex limit by its old tangents only.
    return Pair(found.oracle, _BUNDLE) if convex_limits else found


def make_oracle(market: Market, measure: RiskMeasure) -> Oracle:
    return pair(market, measure).oracle(market, measure)
