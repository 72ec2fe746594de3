"""Oracles: a measure joined to a market. They know nothing of Pyomo."""

from rbcp.data.assets import Market
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.oracles.base import Oracle
from rbcp.engine.oracles.evar import EVaROracle
from rbcp.engine.oracles.ranked import WORST, RankedOracle
from rbcp.engine.oracles.scenario import ScenarioOracle
from rbcp.engine.oracles.shortfall import ShortfallOracle
from rbcp.risk.distortion import RankWeighted
from rbcp.risk.evar import EVaR
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.risk.shortfall import ExpectedShortfall, WorstCase


def make_oracle(market: Market, measure: RiskMeasure) -> Oracle:
    """The fastest oracle for this pair. A subclass of a measure may differ from it, and gets the general one."""
    Traits(measure).check(market)
    if not isinstance(market, Scenarios) or Traits(measure).closed_form(market):
        from rbcp.engine.oracles.moments import MomentsOracle

        return MomentsOracle(market, measure)
    if type(measure) is ExpectedShortfall or type(measure) is WorstCase:
        return ShortfallOracle(market, measure)
    if type(measure) is EVaR:
        return EVaROracle(market, measure)
    if isinstance(measure, RankWeighted) and market.shape[0] > 16 * WORST and loss_matrix(market).store.equally_likely:
        return RankedOracle(market, measure)
    return ScenarioOracle(market, measure)
