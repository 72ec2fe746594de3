"""A direct guess at the least risk of a long-only portfolio: that of one group, which has the whole budget."""

import numpy as np

from rbcp.data.scenarios import Scenarios
from rbcp.engine.forms.running import run_on_forms
from rbcp.engine.invested.programme import Guess
from rbcp.engine.limits import Limits, LimitsUnmet
from rbcp.engine.oracles.base import Cut
from rbcp.engine.problem import Forms, Problem, RiskNotPositive, Settings
from rbcp.risk.measure import RiskMeasure
from rbcp.support.progress import Status


def least_risk_guess(market: Scenarios, measure: RiskMeasure, limits: Limits, unit: float, tol: float) -> Guess | None:
    """By an exact solve; None if there is none, or it gives out. ``unit`` is a typical risk of one asset."""
    ones = np.ones(len(market.names))
    # No measure is below the expected loss or zero, whichever is less. So with this shift every risk is positive.
    shift = max(float(market.expected_returns.max()), 0.0) + 0.01 * unit
    forms = Forms(ones[None], np.ones(1), ["capital"], "group", 1)
    problem = Problem(market, measure, ones / len(ones), ones, limits, shift, forms=forms)
    try:
        found = run_on_forms(problem, Settings(tol=max(tol / 10, 1e-13), max_iterations=1), "auto")
    except (LimitsUnmet, RiskNotPositive):
        return None
    if found.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if found.exposures is None or not found.gap < 1e-4:
        return None
    tangents = {tangent.number: tangent.slope for tangent in found.planes.tangents}
    return Guess(found.exposures / found.exposures.sum(), np.empty(0), tangents, Cut(found.marginal))
