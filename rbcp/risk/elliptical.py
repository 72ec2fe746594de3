"""Closed forms. On a Gaussian or Student t market, a measure is minus the mean plus a multiple of the volatility."""

import math
from typing import NamedTuple

from rbcp.data.assets import Market
from rbcp.data.moments import Moments, held_moments, moments_of
from rbcp.errors import InputError
from rbcp.risk.combinations import Centred, Sum, TwoSided
from rbcp.risk.evar import EVaR, divergence_radius
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.risk.sharpe import highest_ratio
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.risk.volatility import MeanStd, ValueAtRisk, Volatility
from rbcp.support.arrays import Array


class Coefficients(NamedTuple):
    """The risk is ``mean * expected loss + c * volatility``."""

    mean: float
    c: float


def coefficients(measure: RiskMeasure, market: Market) -> Coefficients:
    """The closed form of this measure on this market, or an error that says why there is none."""
    # Exact types: a subclass may have a reweight of its own, to which the formula would not apply.
    if type(measure) is Volatility:
        return Coefficients(0.0, 1.0)
    if type(measure) is MeanStd:
        return Coefficients(1.0, measure.c)
    if type(measure) is Centred:
        return Coefficients(0.0, coefficients(measure.measure, market).c)
    if type(measure) is TwoSided:
        return Coefficients(0.0, 2 * coefficients(measure.measure, market).c)
    if type(measure) is Sum:
        terms = [(factor, coefficients(part, market)) for factor, part in measure.terms]
        return Coefficients(*(sum(factor * term[side] for factor, term in terms) for side in (0, 1)))
    if not isinstance(market, Moments):
        Traits(measure).check(market)  # The default method may refuse it too.
        raise InputError(
            f"On scenarios, {measure!r} depends on more than the mean and covariance, which is all that this "
            "method reads. Use the default method, or Volatility or MeanStd."
        )
    if type(measure) is ValueAtRisk:
        return Coefficients(1.0, _quantile(measure.level, market.dof))
    if type(measure) is ExpectedShortfall:
        return Coefficients(1.0, _shortfall(measure.level, market.dof))
    if type(measure) is EVaR:
        if market.dof is not None:
            raise InputError(
                "EVaR is infinite for Student t returns, which have no exponential moments. "
                "Use ExpectedShortfall, or leave out dof for a Gaussian market."
            )
        return Coefficients(1.0, math.sqrt(2 * divergence_radius(measure.level)))
    raise InputError(
        f"{measure!r} needs scenarios. Moments serve Volatility, MeanStd, ValueAtRisk, ExpectedShortfall, EVaR and "
        "sums of them. To draw scenarios, use rbcp.markets.Gaussian(covariance=..., mean=...).sample(n)."
    )


def _quantile(level: float, dof: float | None) -> float:
    """The value-at-risk of a law with mean 0 and variance 1."""
    from scipy import special

    if dof is None:
        return float(special.ndtri(level))
    return float(special.stdtrit(dof, level)) * math.sqrt(1 - 2 / dof)


def _shortfall(level: float, dof: float | None) -> float:
    """The Expected Shortfall of a law with mean 0 and variance 1."""
    from scipy import special

    square = _quantile(level, dof) ** 2
    if dof is None:
        return math.exp(-square / 2) / math.sqrt(2 * math.pi) / (1 - level)
    density = math.exp(-(dof + 1) / 2 * math.log1p(square / (dof - 2)) - special.betaln(dof / 2, 0.5))
    return density / math.sqrt(dof - 2) * (dof - 2 + square) / (dof - 1) / (1 - level)


def remedy(measure: RiskMeasure, market: Market, signs: Array, *, by_root: bool) -> str | None:
    """What to change where expected returns outweigh the volatility. A sign of 0 is an asset not held.

    ``by_root`` tells whether that method could take the problem.
    """
    if not Traits(measure).closed_form(market):
        return None
    form = coefficients(measure, market)
    held = held_moments(moments_of(market), signs)
    if not form.mean or not (held.expected_returns > 0).any():
        return None
    bound, c = highest_ratio(held, held.expected_returns), form.c / form.mean
    if math.isinf(bound) or c > bound * (1 + 1e-9):
        return None
    what = "c is" if isinstance(measure, MeanStd) else "Here the risk is -mean + c * volatility, where c is"
    change = "Raise c" if isinstance(measure, MeanStd) else "Raise the level"
    portfolios = "long-only portfolio" if signs.min() >= 0 else "portfolio with these signs"
    return (
        f"{what} {c:.6g} but must exceed {bound:.6g}, the highest Sharpe ratio of a {portfolios}. {change}, or use a "
        "shorter holding period"
        + ('; method="root" looks for weights that share out a negative risk.' if by_root else ".")
    )
