"""Portfolios that need no optimisation."""

import numpy as np

from rbcp.data.assets import Market, listed
from rbcp.engine.pairing import make_oracle
from rbcp.engine.rounding import is_riskless
from rbcp.errors import NoSolutionError
from rbcp.results.result import Decomposition
from rbcp.risk.measure import RiskMeasure
from rbcp.solving.decomposition import check_measure, decompose
from rbcp.support.threads import single_threaded_blas


def equal_weights(market: Market, measure: RiskMeasure | str | None = None) -> Decomposition:
    """The same weight on every asset, with its risk under ``measure``.

    >>> import rbcp
    >>> equal_weights(rbcp.Moments(covariance=[[0.01, 0.0], [0.0, 0.04]])).shares.round(4).tolist()
    [0.2, 0.8]
    """
    measure = check_measure(market, measure)
    return decompose(market, 1 / len(market.names), measure)


def inverse_risk(market: Market, measure: RiskMeasure | str | None = None) -> Decomposition:
    """Weights in inverse proportion to the risk that each asset has alone.

    Raises:
        NoSolutionError: an asset's own risk is not positive.

    >>> import rbcp
    >>> inverse_risk(rbcp.Moments(covariance=[[0.01, 0.0], [0.0, 0.09]])).weights.round(4).tolist()
    [0.75, 0.25]
    """
    measure = check_measure(market, measure)
    names = market.names
    with single_threaded_blas():
        oracle = make_oracle(market, measure)
        alone = [oracle.evaluate(position) for position in np.eye(len(names))]
        riskless = np.flatnonzero([is_riskless(market, measure, evaluation) for evaluation in alone])
    if riskless.size:
        raise NoSolutionError(
            f"No inverse-risk portfolio exists: under {measure!r} the risk of {listed(names[riskless])} is not "
            "positive. If it is cash, leave it out and size it separately; or choose a stricter measure or level.",
            decompose(market, {names[riskless[0]]: 1.0}, measure).weights,
        )
    inverses = 1 / np.array([evaluation.risk for evaluation in alone])
    return decompose(market, inverses / inverses.sum(), measure)
