"""Oracles: a measure joined to a market. They know nothing of Pyomo."""

from rbcp.data.assets import Market
from rbcp.data.scenarios import Scenarios
from rbcp.oracles.base import Oracle
from rbcp.oracles.scenario import ScenarioOracle
from rbcp.risk.measure import RiskMeasure


def make_oracle(market: Market, measure: RiskMeasure) -> Oracle:
    """The fastest oracle for this pair."""
    if not isinstance(market, Scenarios):
        from rbcp.oracles.moments import MomentsOracle

        return MomentsOracle(market, measure)
    return ScenarioOracle(market, measure)
