"""A direct guess at the least risk of a long-only portfolio: that of one group, which has the whole budget."""

from contextlib import suppress

import numpy as np

from rbcp.data.scenarios import Scenarios
from rbcp.engine.forms.running import run_on_forms
from rbcp.engine.invested.programme import Guess
from rbcp.engine.limits import Limits, LimitsUnmet
from rbcp.engine.oracles.base import Cut
from rbcp.engine.problem import Forms, Problem, RiskNotPositive, Settings
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array
from rbcp.support.progress import Status


def least_risk_guess(
    market: Scenarios, measure: RiskMeasure, limits: Limits, scales: Array, tol: float
) -> Guess | None:
    """By an exact solve; None if there is none, or it gives out. ``scales`` are the assets' typical risks."""
    ones, least = np.ones(len(scales)), 0.01 * float(scales.min(where=scales > 0, initial=scales.max() or 1.0))
    forms = Forms(ones[None], np.ones(1), ["capital"], "group", 1)
    # A shift moves no weight, but costs digits. The larger leaves every risk positive, as none is below both the
    # expected loss and zero.
    for shift in (least, least + max(float(market.expected_returns.max()), 0.0)):
        problem = Problem(market, measure, ones / len(ones), ones, limits, shift, scales + shift, forms)
        with suppress(LimitsUnmet, RiskNotPositive):
            if (guess := _solved(problem, max(tol / 10, 1e-13))) is not None:
                return guess
    return None


def _solved(problem: Problem, tol: float) -> Guess | None:
    found = run_on_forms(problem, Settings(tol=tol, max_iterations=1), "auto")
    if found.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if found.exposures is None or not found.gap < 1e-4:
        return None
    tangents = {tangent.number: tangent.slope for tangent in found.planes.tangents}
    return Guess(found.exposures / found.exposures.sum(), np.empty(0), tangents, Cut(found.marginal))
