"""The least risk under any measure: long-only, or with a bound on a generalised mean of the weights."""

import math
import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market
from rbcp.data.scenarios import Scenarios
from rbcp.engine.invested.programme import REACH, Domain, Guess, Invested, Minimum, Sizes
from rbcp.engine.invested.shortfall import shortfall_guess
from rbcp.engine.invested.solving import TOLERANCE, Stalled, minimise
from rbcp.engine.limits import Constraint, LimitsUnmet
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import MANY, check_budgets, check_signs
from rbcp.engine.rounding import guiding_scales
from rbcp.errors import InputError, NoSolutionError
from rbcp.mandate.clause import Clause
from rbcp.mandate.generalised_mean import mean_clause
from rbcp.portfolios.markowitz import minimum_variance
from rbcp.portfolios.optimum import Optimum, optimum_of, within
from rbcp.risk.measure import RiskMeasure
from rbcp.risk.shortfall import ExpectedShortfall, WorstCase
from rbcp.risk.volatility import Volatility
from rbcp.solving.budgeting import check_settings
from rbcp.solving.decomposition import check_measure
from rbcp.support.arrays import Array

# Below order 1 the mean has no slope at zero, so every position is kept at least this large. Of an asset that dwarfs
# others, so much would be more than the gap, and less is kept.
_LEAST_POSITION = 1e-13
# Cuts are slow to learn the kinks of many assets, unless so many scenarios for each make the risk nearly smooth.
_SMOOTH = 200


def minimum_risk(
    market: Market,
    measure: RiskMeasure | str | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    tol: float = TOLERANCE,
) -> Optimum:
    """The long-only portfolio of least risk under any measure, to a certified relative gap of ``tol``.

    >>> market = Scenarios(losses=[[3.0, -1.0], [0.0, 2.0], [-1.0, -1.0]])
    >>> minimum_risk(market, WorstCase()).weights.round(4).tolist()
    [0.5, 0.5]
    """
    measure = check_measure(market, measure)
    check_settings("auto", tol, None, None, None)
    if type(measure) is Volatility:
        return minimum_variance(market, constraints=constraints)
    return _least_risk(market, measure, constraints, [], tol, Domain.long_only(len(market.names)))


def generalised_mean(
    market: Market,
    measure: RiskMeasure | str | None = None,
    *,
    order: float,
    bound: float,
    budgets: ByAsset | None = None,
    signs: ByAsset | None = None,
    long_only: bool = True,
    constraints: Sequence[Constraint] = (),
    tol: float = TOLERANCE,
) -> Optimum:
    """Asimit et al.'s generalised weighted mean constrained portfolio: the least risk under a bound on that mean.

    The mean of the weights is ``sum(budgets * abs(weights) ** order) ** (1 / order)``, with its limits at orders 0
    and plus or minus infinity. It is at most ``bound`` from order 1 up, and at least ``bound`` below order 1.

    Args:
        budgets: the positive weights of the mean, on any scale. None makes them equal.
        signs: -1 for each asset that is held short. The others are held long.
        long_only: False lets the optimiser choose each side, from order 1 up.

    Raises:
        InfeasibleError: no weights that sum to 1 meet the bound; ``nearest`` is the one that can be met.
        NoSolutionError: the risk falls without end as long and short positions grow.

    >>> import rbcp
    >>> market = rbcp.Moments(covariance=[[0.01, 0.0], [0.0, 0.04]])
    >>> generalised_mean(market, order=math.inf, bound=0.7).weights.round(4).tolist()
    [0.7, 0.3]
    """
    measure = check_measure(market, measure)
    check_settings("auto", tol, None, None, None)
    names = market.names
    order, bound = _extended(order, "order"), _extended(bound, "bound")
    if bound <= 0 or (bound == math.inf and order < 1):
        raise InputError(f"The bound is {bound:g} but must be positive, and finite below order 1.")
    shares = check_budgets(budgets, names)
    if not shares.all():
        raise InputError("Every budget of a generalised mean must be positive. To hold none of an asset, drop it.")
    sides = check_signs(signs, names)
    if sides.max() < 0:
        raise InputError("With every asset held short, no weights sum to 1. Hold at least one asset long.")
    domain = Domain.sided(sides)
    if not long_only:
        if signs is not None or order < 1:
            raise InputError(
                "long_only=False lets the optimiser choose the sides, which is a convex problem only from order 1 up "
                "and leaves no part for signs=. Drop long_only=False, and name the short assets in signs=."
            )
        domain = Domain.free(len(names))
    elif -math.inf < order < 1:
        scales = guiding_scales(market, measure, sides)
        smallest = 10 * scales.min(where=scales > 0, initial=1e300)
        edges = _LEAST_POSITION * sides * np.maximum(smallest / np.maximum(scales, smallest), 1e-20)
        domain = Domain(np.where(sides > 0, edges, domain.lower), np.where(sides < 0, edges, domain.upper), open=True)
    own = [] if bound == math.inf else [mean_clause(order, bound, shares, sides if long_only else None, names)]
    # Twice what the mean allows one position never binds, but spares the lower bound the far corners of the domain.
    searched = domain.within(2 * bound / shares ** (1 / order)) if order >= 1 else domain
    return _least_risk(market, measure, constraints, own, tol, domain, searched)


def _least_risk(
    market: Market,
    measure: RiskMeasure,
    constraints: Sequence[Constraint],
    own: Sequence[Clause],
    tol: float,
    domain: Domain,
    searched: Domain | None = None,
) -> Optimum:
    """``searched`` is a part of the domain outside which nothing meets the portfolio's ``own`` clauses."""
    with within(market, constraints, domain, own, measure) as limits:
        # Near zero the gap is relative to these, so a gain that the measure does not see must not inflate them.
        scales = guiding_scales(market, measure, np.where(domain.upper > 0, 1.0, -1.0), suspicious=True)
        programme = Invested.sized(make_oracle(market, measure), limits, searched or domain, Sizes(scales, 0 * scales))
        guess = _guess(programme, market, measure, scales, tol)
        try:
            minimum = minimise(programme, guess, tol)
        except Stalled as stalled:
            if (reach := _tol_within_reach(programme, guess, tol)) is None:
                raise
            raise Stalled(stalled.best, stalled.state, f"Use tol={reach:g}, which is within reach.") from None
        if _at_reach(minimum):
            minimum = _nearest_of_equals(programme, tol) or minimum
    if _at_reach(minimum):
        raise NoSolutionError(
            f"No portfolio of least risk was found: under {measure!r} the risk is still falling where a position "
            f"reaches {REACH:g} times the capital. Bound the weights, or choose a stricter measure or level.",
            pd.Series(minimum.weights, index=market.names, name="weight"),
        )
    return optimum_of(market, measure, minimum, limits)


def _guess(programme: Invested, market: Market, measure: RiskMeasure, scales: Array, tol: float) -> Guess | None:
    assets, guess = len(scales), None
    kinked = isinstance(market, Scenarios) and market.shape[0] < _SMOOTH * assets
    if assets >= MANY and kinked and measure.homogeneous:
        from rbcp.engine.forms.least_risk import least_risk_guess

        guess = least_risk_guess(market, measure, programme, scales, tol)
    if guess is None and isinstance(market, Scenarios) and type(measure) in (ExpectedShortfall, WorstCase):
        return shortfall_guess(programme, market, 1 - getattr(measure, "level", 1.0))
    return guess


def _tol_within_reach(programme: Invested, guess: Guess | None, missed: float) -> float | None:
    """One at which the programme was seen to converge."""
    for tol in (tol for tol in (1e-7, 1e-4) if tol > missed):
        with suppress(Stalled):
            minimise(programme, guess, tol)
            return tol
    return None


def _at_reach(minimum: Minimum) -> bool:
    return bool(minimum.weights.min() < 0 and np.abs(minimum.weights).max() > 0.999 * REACH)


def _nearest_of_equals(programme: Invested, tol: float) -> Minimum | None:
    """Smaller weights that are as good, as where an asset repeats another. The far minimum has the proof."""
    with suppress(Stalled):
        far = minimise(programme, None, tol / 4)
        for reach in (REACH / 50, REACH / 2):
            with suppress(LimitsUnmet):
                near = minimise(replace(programme, domain=programme.domain.within(np.array(reach))), None, tol / 4)
                if (gap := far.gap + programme.gap(far.value, near.value)) <= tol:
                    return near._replace(marginal=far.marginal, multipliers=far.multipliers, gap=gap)
    return None


def _extended(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"The {what} must be a number, which may be math.inf, not {value!r}.")
    return float(value)
