"""Long-only portfolios of the mean and the variance. On scenarios, those are the moments of their distribution."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, Market, finite_by_asset
from rbcp.data.moments import Moments, law_of, moments_of, resolved_returns, trusted_moments
from rbcp.engine.invested.lifting import is_linear
from rbcp.engine.invested.objectives import Quadratic
from rbcp.engine.invested.programme import Domain, Guess, Invested, Minimum, Sizes
from rbcp.engine.invested.solving import TOLERANCE, Stalled, is_nearly_proved, minimise
from rbcp.engine.invested.variance import capped_guess, quadratic_guess, sharpe_guess
from rbcp.engine.limits import Constraint, Limits
from rbcp.engine.oracles.base import Cut
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import MANY
from rbcp.engine.rounding import is_riskless, price_rounding
from rbcp.errors import InputError, NoSolutionError, NotConvergedError
from rbcp.mandate.clause import Clause
from rbcp.mandate.linear import MinReturn, require_mean
from rbcp.mandate.risk import RiskLimit
from rbcp.portfolios.optimum import Optimum, optimum_of, within
from rbcp.results.result import Decomposition
from rbcp.risk.measure import check_number
from rbcp.risk.volatility import MeanStd, Volatility
from rbcp.solving.decomposition import check_measure
from rbcp.solving.stating import check_constraints
from rbcp.support.arrays import Array

# A covariance cannot tell a volatility below this part of the positions' own from none.
_UNRESOLVED = 3e-8
_DUST = 1e-6
_SHARPE_STEPS, _SHARPE_GAP = 100, TOLERANCE / 2


def minimum_variance(market: Market, *, constraints: Sequence[Constraint] = ()) -> Optimum:
    """The portfolio of least volatility.

    >>> minimum_variance(Moments(covariance=[[0.01, 0.0], [0.0, 0.04]])).weights.round(4).tolist()
    [0.8, 0.2]
    """
    moments = _moments(market)
    assets = len(moments.names)
    with within(market, constraints, Domain.long_only(assets)) as limits:
        minimum = _least_variance(moments, limits)
    # The variance was minimised, but prices are quoted in volatility, as under any other measure.
    slope = 2 * math.sqrt(max(minimum.value, 0.0)) or math.inf
    prices = {label: price / slope for label, price in minimum.multipliers.items()}
    return _optimum(market, minimum._replace(multipliers=prices), limits)


def mean_variance(
    market: Market,
    *,
    risk_aversion: float | None = None,
    min_return: float | None = None,
    max_volatility: float | None = None,
    constraints: Sequence[Constraint] = (),
) -> Optimum:
    """A portfolio on Markowitz's frontier, chosen by exactly one of three numbers.

    Args:
        risk_aversion: maximise ``expected return - risk_aversion * variance / 2``.
        min_return: minimise the volatility at this expected return or more.
        max_volatility: maximise the expected return at this volatility or less.

    >>> market = Moments(covariance=[[0.01, 0.0], [0.0, 0.04]], mean=[0.02, 0.06])
    >>> mean_variance(market, min_return=0.04).weights.round(4).tolist()
    [0.5, 0.5]
    """
    if sum(given is not None for given in (risk_aversion, min_return, max_volatility)) != 1:
        raise InputError("Give exactly one of risk_aversion=, min_return= and max_volatility=.")
    moments = _moments(market, needs_mean=True)
    assets = len(moments.names)
    if min_return is not None:
        return minimum_variance(market, constraints=[*check_constraints(constraints), MinReturn(min_return)])
    if max_volatility is not None:
        return _capped(market, np.zeros(assets), repr(Volatility()), max_volatility, "max_volatility", constraints)
    aversion = check_number(risk_aversion, "risk_aversion")
    if aversion < 0:
        raise InputError(f"risk_aversion is {aversion:g} but must not be negative.")
    mean = moments.expected_returns
    with within(market, constraints, Domain.long_only(assets)) as limits:
        return _optimum(market, _least(aversion / 2 * moments.covariance, -mean, limits), limits)


def tracking_error(
    market: Market,
    benchmark: Decomposition | ByAsset,
    max_tracking_error: float,
    *,
    constraints: Sequence[Constraint] = (),
) -> Optimum:
    """The highest expected return at which the volatility of ``weights - benchmark`` stays within a cap.

    This is Roncalli's way to put views into a risk parity portfolio, which is then the ``benchmark``.
    Without views, that is with equal means, the answer is the portfolio nearest to the benchmark.

    >>> market = Moments(covariance=[[0.02, 0.0], [0.0, 0.02]], mean=[0.02, 0.06])
    >>> tracking_error(market, [0.5, 0.5], 0.02).weights.round(4).tolist()
    [0.4, 0.6]
    """
    names = _moments(market, needs_mean=True).names
    given = benchmark.weights if isinstance(benchmark, Decomposition) else benchmark
    weights = finite_by_asset(given, names, "benchmark weights", default=0.0)
    if abs(weights.sum() - 1) > 1e-3:  # Wide enough for weights copied from a table.
        raise InputError(f"The benchmark weights sum to {weights.sum():.6g}, not 1. Divide them by their sum.")
    return _capped(market, weights, "tracking error", max_tracking_error, "max_tracking_error", constraints)


def maximum_sharpe(market: Market, *, risk_free: float = 0.0, constraints: Sequence[Constraint] = ()) -> Optimum:
    """The tangency portfolio: the most expected return above ``risk_free``, a rate per period, for its volatility.

    Raises:
        NoSolutionError: no admissible portfolio beats ``risk_free``, or one does so without any volatility.

    >>> market = Moments(covariance=[[0.01, 0.0], [0.0, 0.04]], mean=[0.03, 0.04])
    >>> maximum_sharpe(market).weights.round(4).tolist()
    [0.75, 0.25]
    """
    moments = _moments(market, needs_mean=True)
    covariance, names = moments.covariance, moments.names
    excess = resolved_returns(moments) - check_number(risk_free, "risk_free")
    shifted, domain = trusted_moments(covariance, excess, names), Domain.long_only(len(names))
    law_of(shifted).exact_root = law_of(moments).exact_root
    with within(market, constraints, domain) as limits:
        guess = sharpe_guess(covariance, excess, limits)
        if guess is not None and is_linear(limits) and limits.violation(guess.weights):
            guess = None  # Its ratio could pass for one that can be had.
        weights = highest_return(excess, limits).weights if guess is None or not is_linear(limits) else guess.weights
        # Dinkelbach's method: the ratio is the highest if no portfolio has less than zero risk under MeanStd(ratio).
        for _ in range(_SHARPE_STEPS):
            gain, ratio = _sharpe_ratio(moments, excess, weights, limits)
            sizes = Sizes(np.abs(excess) + ratio * moments.volatilities, np.zeros(len(names)))
            programme = Invested(make_oracle(shifted, MeanStd(ratio)), limits, domain, gain, floor=1.0, sizes=sizes)
            priced = None if guess is None else guess._replace(prices=ratio * guess.prices)
            # Any gain is a step forward, and the way to the greatest can be millions of units long.
            minimum = _gaining(replace(programme, plenty=-10 * gain), priced, weights, TOLERANCE / 8, keep_unit=True)
            if minimum.value >= -TOLERANCE / 8 * gain:
                # A portfolio of far less volatility could have a higher ratio, and yet gain next to nothing there.
                # So the proof is that none gains at all under a ratio that is higher by the gap: a matter of sign.
                oracle = make_oracle(shifted, MeanStd(ratio * (1 + _SHARPE_GAP)))
                rival = _gaining(replace(programme, oracle=oracle, floor=1e-14, enough=0.0), priced, weights, 0.5)
                if rival.value >= -min(1e-14 * sizes.at(rival.weights), TOLERANCE / 2 * gain):
                    # A price in excess return, over the volatility, is one in Sharpe ratio.
                    prices = {label: price * ratio / gain for label, price in minimum.multipliers.items()}
                    best = minimum._replace(weights=weights, gap=_SHARPE_GAP, multipliers=prices)
                    return _optimum(market, best, limits)
                minimum = rival
            weights = minimum.weights
    raise NotConvergedError(f"The Sharpe ratio was still rising after {_SHARPE_STEPS} steps. Loosen a constraint.")


def _gaining(programme: Invested, guess: Guess | None, start: Array, tol: float, *, keep_unit: bool = False) -> Minimum:
    """The minimum, or after a stall a point that gains. That has a higher ratio, which is all that a step needs."""
    try:
        return minimise(programme, guess, tol, start=start, keep_unit=keep_unit)
    except Stalled as error:
        if error.best is None or error.best.value >= -TOLERANCE * programme.unit:
            raise
        return error.best


def highest_return(mean: Array, limits: Limits, guess: Guess | None = None, spreads: Array | None = None) -> Minimum:
    """The long-only weights with the highest return within the limits, which may leave little of large ``spreads``."""
    assets, sizes = len(mean), np.abs(mean)
    if spreads is not None and spreads.any():
        sizes = np.maximum(sizes, spreads * np.quantile(sizes[spreads > 0] / spreads[spreads > 0], 0.5, method="lower"))
    objective = Quadratic(np.zeros((assets, assets)), -mean)
    programme = Invested.sized(objective, limits, Domain.long_only(assets), Sizes(sizes, 0 * sizes), floor=0.1)
    # A unit that goes by the spreads can be far above any return.
    programme = replace(programme, largest=float(np.abs(mean).max()) or np.inf)
    return minimise(programme, guess or quadratic_guess(None, -mean, limits))


def _moments(market: Market, *, needs_mean: bool = False) -> Moments:
    check_measure(market, Volatility())
    if needs_mean:
        require_mean(market)
    return moments_of(market)


def _least(matrix: Array, row: Array, limits: Limits) -> Minimum:
    return minimise(_quadratic(matrix, row, limits), quadratic_guess(matrix, row, limits))


def _quadratic(matrix: Array, row: Array, limits: Limits) -> Invested:
    sizes = Sizes(np.abs(row), np.sqrt(matrix.diagonal()))
    programme = Invested.sized(Quadratic(matrix, row), limits, Domain.long_only(len(row)), sizes, floor=1e-4)
    # No variance is negative, which cuts around a perfect hedge are slow to show.
    return programme if row.any() else replace(programme, cuts=row[None])


def _least_variance(moments: Moments, limits: Limits) -> Minimum:
    nothing = np.zeros(len(moments.names))
    programme, guess = (
        _quadratic(moments.covariance, nothing, limits),
        quadratic_guess(moments.covariance, nothing, limits),
    )
    if len(nothing) >= MANY and not is_nearly_proved(programme, guess):
        from rbcp.engine.forms.least_risk import least_risk_guess

        # HiGHS gives out on assets of unequal size and knows no curved limit, and cuts are slow on so many.
        exact = least_risk_guess(moments, Volatility(), programme, moments.volatilities, TOLERANCE)
        if exact is not None and exact.cut is not None:
            volatility = float(exact.cut.marginal @ exact.weights)
            guess = exact._replace(cut=Cut(2 * volatility * exact.cut.marginal, -(volatility**2)))
    return _without_dust(programme, minimise(programme, guess))


def _without_dust(programme: Invested, minimum: Minimum) -> Minimum:
    """Near a variance of zero, the gap leaves positions as large as its root, which may be all the risk there is."""
    kept = np.where(minimum.weights > _DUST, minimum.weights, 0.0)
    if np.array_equal(kept, minimum.weights):
        return minimum
    limits, weights = programme.limits, kept / kept.sum()
    # Their usual allowance will not do: a trace of a huge asset may be what meets them.
    if (np.vstack([limits.cone, *(limit.tangent(weights) for limit in limits.convex)]) @ weights > 0).any():
        return minimum
    variance = programme.oracle.evaluate(weights).risk
    return minimum._replace(weights=weights, value=variance) if variance < 0.5 * minimum.value else minimum


def _capped(
    market: Market, benchmark: Array, subject: str, cap: float, keyword: str, constraints: Sequence[Constraint]
) -> Optimum:
    moments = moments_of(market)
    # With equal means any admissible weights would do, but a benchmark is not to be left for their rounding.
    assets, mean = len(benchmark), resolved_returns(moments) if benchmark.any() else moments.expected_returns
    if (cap := check_number(cap, keyword)) < 0:
        raise InputError(f"{keyword} is {cap:g} but must not be negative.")
    resolved = max(cap, price_rounding(market))  # The moments no longer tell that they come from prices.
    limit = RiskLimit(moments, Volatility(), resolved, benchmark if benchmark.any() else None)
    own = Clause.convex(subject, "<=", cap, limit, assets, rank=4)
    with within(market, constraints, Domain.long_only(assets), [own]) as limits:
        others = Limits(limits.labels, limits.matrix, limits.bounds, limits.convex[:-1])
        guess = capped_guess(moments.covariance, mean, benchmark, resolved, others)
        return _optimum(market, highest_return(mean, limits, guess, moments.volatilities), limits)


def _sharpe_ratio(moments: Moments, excess: Array, weights: Array, limits: Limits) -> tuple[float, float]:
    """The excess return and the Sharpe ratio of weights that were found to be the best, or to return the most."""
    gain = float(excess @ weights)
    oracle = make_oracle(moments, Volatility())
    # Beside cash, a solver's dust would be all the volatility that there is. So would a hedge of its rounding, which
    # is no dust if it is in an asset that hardly moves.
    largest = np.eye(1, len(weights), int(weights.argmax()))[0]
    for cleaned in [np.where(weights > 1e-12, weights, 0.0), *[largest] * (not limits.violation(largest))]:
        if excess @ cleaned > 0 and is_riskless(moments, Volatility(), oracle.evaluate(cleaned)):
            weights, volatility = cleaned, 0.0
            break
    else:
        volatility = oracle.evaluate(weights).risk
    own = float(weights @ moments.volatilities)
    if abs(gain) <= 1e-15 * own:  # What rounding leaves of a mean of zero.
        gain = 0.0
    if gain > 0 and volatility > _UNRESOLVED * own:
        return gain, gain / volatility
    if gain > 0:
        cause = "one beats the risk-free rate without any volatility. Drop cash, raise risk_free, or use more scenarios"
    else:
        cause = f"the highest excess return is {gain:.3g}, which is not positive. Lower risk_free, a rate per period"
    portfolio = pd.Series(weights, index=moments.names, name="weight")
    raise NoSolutionError(f"No portfolio has the highest Sharpe ratio: {cause}.", portfolio)


def _optimum(market: Market, minimum: Minimum, limits: Limits) -> Optimum:
    """The weights of any minimum, with their volatility as the risk."""
    evaluation = make_oracle(market, Volatility()).evaluate(minimum.weights)
    minimum = minimum._replace(value=evaluation.risk, marginal=evaluation.cut.marginal)
    return optimum_of(market, Volatility(), minimum, limits)
