"""Where the risk of a given portfolio sits."""

import pandas as pd

from rbcp.data.assets import ByAsset, Market, finite_by_asset
from rbcp.data.moments import Moments
from rbcp.data.scenarios import Scenarios
from rbcp.engine.pairing import make_oracle
from rbcp.errors import InputError
from rbcp.results.result import Decomposition
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.support.threads import single_threaded_blas


def check_measure(market: Market, measure: RiskMeasure | str | None) -> RiskMeasure:
    """Check the pair, and give the market's default measure where none is named."""
    if not isinstance(market, Scenarios | Moments):
        raise InputError(
            f"The market must be Scenarios or Moments, not {type(market).__name__}. Say what the numbers are: "
            "rbcp.Scenarios(returns=...), or losses=, or prices=."
        )
    if measure is None:
        if isinstance(market, Scenarios):
            return ExpectedShortfall()
        from rbcp.risk.volatility import Volatility

        return Volatility()
    if isinstance(measure, str):
        from rbcp.risk.spelling import parse_measure

        return parse_measure(measure)
    if not isinstance(measure, RiskMeasure):
        raise InputError(
            f"The measure must be an object such as rbcp.ExpectedShortfall(0.95), or 'es:0.95', not {measure!r}."
        )
    return measure


def decompose(
    market: Market, weights: Decomposition | ByAsset, measure: RiskMeasure | str | None = None
) -> Decomposition:
    """The risk of any portfolio, long or short, and each asset's part in it.

    ``weights`` are used as given, so amounts of money give a risk in money; a mapping may leave out
    assets that are not held, and a result stands for its weights.

    Where scenarios tie at the edge of the tail the risk has a kink, and this
    gives one subgradient of many. The optimum usually sits on such a kink, so the shares of a solved
    portfolio can differ here from ``result.shares``, which use the subgradient that proves optimality.

    >>> market = Scenarios(losses=[[4.0, 0.0], [0.0, 1.0], [-2.0, -1.0], [2.0, 3.0]])
    >>> decompose(market, [0.5, 0.5], ExpectedShortfall(0.5)).contributions.tolist()
    [1.5, 0.75]
    """
    measure = check_measure(market, measure)
    weights = weights.weights if isinstance(weights, Decomposition) else weights
    exposures = finite_by_asset(weights, market.names, "weights", default=0.0)
    with single_threaded_blas():
        evaluation = make_oracle(market, measure).evaluate(exposures)
    return Decomposition(
        weights=pd.Series(exposures, index=market.names, name="weight"),
        marginal=pd.Series(evaluation.cut.marginal, index=market.names, name="marginal"),
        risk=evaluation.risk,
        measure=measure,
        effective_scenarios=evaluation.effective_scenarios,
        _market=market,
    )
