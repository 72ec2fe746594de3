"""The warmest start: yesterday's ES portfolio, proved optimal on today's window too.

ES depends on the tail alone, and on most days neither the row that enters a window nor the one that leaves
is in it. Any rearrangement of scenario weights stays in the dual set of ES on equally likely scenarios. So
the last solve's weights, moved along with their rows, give a lower bound on the new window, whatever has
changed, and the last portfolio gives an upper one. If the two meet, there is nothing to solve.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from rbcp.backtesting.mandate import BY_NAME
from rbcp.backtesting.window import Window
from rbcp.errors import warn
from rbcp.results.result import Decomposition, Result
from rbcp.risk.shortfall import ExpectedShortfall


def carried_over(window: Window, previous: Decomposition | None) -> Result | None:
    """The previous result with a new certificate for this window, or None if the gap does not close."""
    if not (isinstance(previous, Result) and type(previous.measure) is ExpectedShortfall):
        return None
    # The old portfolio is sure to meet only the constraints that do not depend on the returns.
    fixed = all(isinstance(limit, BY_NAME) for limit in window.mandate.constraints)
    if (
        not fixed
        or window.mandate.signs is not None
        or previous.multipliers
        or not previous.weights.index.equals(window.names)
    ):
        return None
    scenario_weights = np.roll(previous.scenario_weights(), -window.elapsed)
    if len(scenario_weights) != len(window.returns):
        return None
    weights, budgets = previous.weights.to_numpy(), previous.budgets.to_numpy()
    # Budgets of factors or of least-risk groups are NaN here, and have another bound.
    marginal, held = -scenario_weights @ window.returns, budgets > 0
    if np.isnan(budgets).any() or marginal[held].min() <= 0 or weights[~held].any():
        return None
    risk = previous.measure.risk(window.returns @ -weights)
    upper = risk / float(np.exp(budgets[held] @ np.log(weights[held])))
    lower = float(np.exp(budgets[held] @ np.log(marginal[held] / budgets[held])))
    if not (gap := max(1 - lower / upper, 0.0)) <= previous.tol:
        return None
    for note in previous.notes:
        warn(note)
    return replace(
        previous,
        marginal=pd.Series(marginal, index=window.names, name="marginal"),
        risk=risk,
        gap=gap,
        lower_bound=lower,
        upper_bound=upper,
        history=(),
        model=None,
        _market=window.market,
        _scenario_weights=scenario_weights.copy,
    )
