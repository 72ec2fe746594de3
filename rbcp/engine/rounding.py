"""What double precision can tell: when a risk is zero, and how small a gap means anything.

Each is judged against the scenarios that carry the risk, as one huge gain would inflate any average over them all.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.moments import Moments, moments_of, scales_of
from rbcp.data.scenarios import Scenarios, from_prices, loss_matrix
from rbcp.data.stores import Block
from rbcp.engine.oracles.base import Evaluation, Oracle
from rbcp.engine.oracles.moments import spread_of
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import FAR, NEGLIGIBLE_RISK, Problem, Solution
from rbcp.risk.combinations import is_centred_entropic
from rbcp.risk.elliptical import coefficients
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.support.arrays import EPSILON, Array, Indices

# While a risk is above this part of its positions' own, rounding is far below any gap that a run can reach.
_HEDGED = 1e-3
# A return comes from a ratio of prices near 1, so a spread this small is the rounding of that ratio.
_UNRESOLVED_RETURN = 16 * EPSILON
# An asset is held alone if the others are below this part of it. Their risk still counts.
_DUST = 1e-12


def _sizes(market: Market, measure: RiskMeasure) -> Array:
    """A typical size of the terms in each asset's risk."""
    if not Traits(measure).closed_form(market):
        return scales_of(market)
    form, moments = coefficients(measure, market), moments_of(market)
    return form.c * moments.volatilities + form.mean * np.abs(moments.expected_returns)


def _absolute_sum(block: Block, weights: Array) -> Array:
    used = np.flatnonzero(weights[block.rows])
    return np.abs(weights[block.rows][used]) @ np.abs(block.values[used])


def _weighted(market: Scenarios, weights: Array) -> Array:
    return np.sum(loss_matrix(market).store.map(_absolute_sum, weights), axis=0)


def _carried(market: Market, measure: RiskMeasure, weights: Callable[[], Array] | None) -> Array:
    """The size of each asset's losses in the scenarios that have these weights."""
    if weights is None or not isinstance(market, Scenarios) or Traits(measure).closed_form(market):
        return _sizes(market, measure)
    # Under a centred measure the weights may all be tiny, yet each loss is rounded at its full size.
    return np.maximum(_weighted(market, weights()), _usual(market, np.abs(loss_matrix(market).sample.values)))


def _usual(market: Scenarios, values: Array) -> Array:
    """The median over the sample's rows by probability, as under importance sampling most rows are extremes."""
    matrix = loss_matrix(market)
    if matrix.store.equally_likely or not matrix.sample.whole:
        return np.asarray(np.median(values, axis=0))
    return np.asarray(np.quantile(values, 0.5, axis=0, weights=matrix.sample.probabilities, method="inverted_cdf"))


def is_riskless(market: Market, measure: RiskMeasure, evaluation: Evaluation) -> bool:
    """Whether a risk is negative, or zero as far as the numbers behind it can tell."""
    sizes, risk = np.abs(evaluation.exposures), evaluation.risk
    if risk <= 0:
        return True
    held = sizes > 0
    typical = _sizes(market, measure)
    of_returns = not isinstance(market, Scenarios) or loss_matrix(market).kind == "returns"
    # Near zero, a risk that is not homogeneous can be the square of a spread that is well resolved.
    alone = (sizes > _DUST * sizes.max()).sum() == 1 and (measure.homogeneous or sizes.sum() >= FAR / 2)
    # Several kinds of cash are no more of a risk than one.
    alone |= isinstance(market, Moments) and market.volatilities[held].max() <= _UNRESOLVED_RETURN
    unresolved = of_returns and alone and risk <= _UNRESOLVED_RETURN * sizes.sum() and _are_fractions(market, typical)
    unresolved |= _within_prices(market, measure, evaluation)
    if unresolved and _usual_move(market, evaluation.exposures / sizes.sum()) <= 100 * _UNRESOLVED_RETURN:
        return True
    # The variance that is computed for a constant return is the rounding of its mean.
    if isinstance(market, Moments) and risk <= _UNRESOLVED_RETURN * (sizes @ np.abs(market.expected_returns)):
        return True
    if risk > NEGLIGIBLE_RISK * (sizes[held] @ typical[held]):
        return False
    return bool(risk <= NEGLIGIBLE_RISK * (sizes @ _carried(market, measure, evaluation.cut.scenario_weights)))


def price_rounding(market: Market) -> float:
    """The risk that the last digits of prices give a unit of any asset; 0 if the market is not made from prices."""
    return 4 * EPSILON if from_prices(market) else 0.0


def _within_prices(market: Market, measure: RiskMeasure, evaluation: Evaluation) -> bool:
    """Whether the risk is no more than what the last digits of prices leave of a perfect hedge."""
    rounding = price_rounding(market) if measure.homogeneous else 0.0
    return bool(rounding and evaluation.risk <= rounding * np.abs(evaluation.exposures).sum())


def _are_fractions(market: Market, typical: Array) -> bool:
    """Whether these returns can be ratios of prices less 1. Others may be in a unit that makes all of them tiny."""
    return bool(from_prices(market) or typical.max() > 1e-8 or np.abs(market.expected_returns).max() > 1e-8)


def _usual_move(market: Market, weights: Array) -> float:
    """How far their loss mostly is from its usual one. Cash moves by rounding alone, but for the odd payment."""
    if not isinstance(market, Scenarios):
        return float(moments_of(market).volatilities[np.abs(weights).argmax()])
    losses = loss_matrix(market).sample.values @ np.where(np.abs(weights) > _DUST, weights, 0.0)
    return float(np.median(np.abs(losses - np.median(losses))))


def is_unresolved(market: Market, measure: RiskMeasure, exposures: Array, risk: float) -> bool:
    """Whether there would be no risk if the covariance of ``Moments`` were off in its last digit."""
    if not isinstance(market, Moments) or risk > _HEDGED * (np.abs(exposures) @ _sizes(market, measure)):
        return False
    volatility = spread_of(market, exposures).volatility
    least = math.sqrt(max(volatility**2 - EPSILON * float(np.abs(exposures) @ market.volatilities) ** 2, 0.0))
    return risk <= (1 + 1e-6) * coefficients(measure, market).c * (volatility - least)


def unresolved_near(problem: Problem, exposures: Array) -> Array | None:
    """Exposures like these whose risk ``is_unresolved``, as they trade a trace of expected loss for some volatility."""
    market, measure = problem.market, problem.measure
    if not isinstance(market, Moments) or not (gains := market.expected_returns * exposures).sum() < 0:
        return None
    rows = problem.limits.cone * exposures
    tight = rows[rows.sum(axis=1) > -1e-6 * np.abs(rows).sum(axis=1)]
    direction = np.sign(gains) - np.linalg.pinv(tight) @ (tight @ np.sign(gains))  # Along the rows that bind.
    if not direction @ gains > 0:
        return None
    near = exposures * (1 - 1.01 * direction * gains.sum() / (direction @ gains))
    if (near * exposures < 0).any() or problem.limits.violation(near) or not _exposed(problem, near):
        return None
    return near if is_unresolved(market, measure, near, make_oracle(market, measure).evaluate(near).risk) else None


def riskless_part(problem: Problem, oracle: Oracle, evaluation: Evaluation, scales: Array) -> Array | None:
    """These admissible exposures if they have no risk, or else without a solver's dust, which may be all their risk."""
    exposures = evaluation.exposures
    # An asset that never moves is no dust, and shows what is.
    sizes = np.abs(exposures) * np.where(scales > 0, scales, scales.max() or 1.0)
    if evaluation.risk > NEGLIGIBLE_RISK * sizes.sum() and not _within_prices(
        problem.market, problem.measure, evaluation
    ):
        return None
    as_it_is = exposures if is_riskless(problem.market, problem.measure, evaluation) else None
    if as_it_is is not None and not exposures[scales == 0].any():
        return exposures
    cleaned = np.where(sizes > 1e-9 * sizes.max(), exposures, 0.0)
    if np.array_equal(cleaned, exposures) or problem.limits.violation(cleaned) or not _exposed(problem, cleaned):
        return as_it_is
    return cleaned if _is_riskless_with_shift(problem, oracle.evaluate(cleaned)) else as_it_is


def _is_riskless_with_shift(problem: Problem, evaluation: Evaluation) -> bool:
    risk = evaluation.risk + problem.shift * problem.limits.total(evaluation.exposures)
    return is_riskless(problem.market, problem.measure, replace(evaluation, risk=risk))


def _exposed(problem: Problem, exposures: Array) -> bool:
    """Whether no form is negative, so that any amount of these exposures can be added to a portfolio."""
    forms = problem.forms
    return forms is None or bool((forms.matrix @ exposures >= -1e-12 * np.abs(forms.matrix) @ np.abs(exposures)).all())


def riskless_asset(problem: Problem, exposures: Array, marginal: Array) -> Array | None:
    """Admissible positions whose only risk is rounding. A solve would take that for a small risk."""
    for assets, positions in _suspects(problem, exposures, marginal):
        alone = np.zeros(len(exposures))
        alone[assets] = positions / (np.abs(positions).sum() or 1.0)
        if (
            problem.forms is not None
            and (marginal[assets].any() or from_prices(problem.market))
            and (forms := problem.forms.matrix @ exposures).min() > 0
        ):
            # Loadings that are only rounding can have either sign, which a trace of the portfolio outweighs. Beside
            # an asset that never moves at all, that trace would be the whole risk, unless prices have rounded it.
            trace = 2 * float(np.max(-problem.forms.matrix @ alone / forms, initial=0.0)) * exposures
            alone = alone + trace if np.abs(np.delete(trace, assets)).sum() < _DUST else alone
        if alone.any() and _exposed(problem, alone) and not problem.limits.violation(alone):
            far = 1.0 if problem.measure.homogeneous else FAR
            evaluation = make_oracle(problem.market, problem.measure).evaluate(far * alone)
            if _is_riskless_with_shift(problem, evaluation):
                return alone
    return None


def _suspects(problem: Problem, exposures: Array, marginal: Array) -> Iterator[tuple[Indices, Array]]:
    """Assets whose marginal risks may be rounding, with positions in them that may have no risk."""
    still = np.flatnonzero(np.abs(marginal) <= _UNRESOLVED_RETURN)
    # The likeliest are those that have taken the capital.
    parts = [still[[rank]] for rank in np.argsort(-np.abs(exposures[still]))[:3]]
    for assets in parts + [still] * (len(still) > 1):  # The limits may allow them only together.
        yield assets, exposures[assets]
    if not isinstance(problem.market, Scenarios):
        return
    # Small budgets hardly pull towards a perfect hedge, so the gap can close while the sides still differ.
    sizes = _sizes(problem.market, problem.measure)
    assets = np.flatnonzero((np.abs(marginal) < NEGLIGIBLE_RISK * sizes) & (exposures != 0) & np.isfinite(sizes))
    if len(assets) > 1:
        losses = loss_matrix(problem.market).sample.values[:, assets] / sizes[assets]
        losses -= losses.mean(axis=0)
        scaled = exposures[assets] * sizes[assets]
        hedge = scaled - np.linalg.lstsq(losses, losses @ scaled, rcond=NEGLIGIBLE_RISK)[0]
        hedge[np.abs(hedge) < _DUST * np.abs(scaled).max()] = 0.0
        if problem.free or (hedge * scaled >= 0).all():
            yield assets, hedge / sizes[assets]


def guiding_scales(market: Market, measure: RiskMeasure, sides: Array, *, suspicious: bool = False) -> Array:
    """Typical sizes of the assets' losses, without outliers that the measure does not see.

    Finding those takes a pass, so it is done only for scales that are far apart, or for a ``suspicious`` caller.
    """
    scales = scales_of(market)
    if isinstance(market, Moments):
        # The risk of an asset that hardly moves may be all in its mean.
        sizes = _sizes(market, measure)
        return np.where(sizes > 1e4 * scales, sizes, scales)
    if Traits(measure).closed_form(market) or not isinstance(market, Scenarios):
        return scales
    if not suspicious and scales.max() <= 1e6 * scales.min(where=scales > 0, initial=1e300) < np.inf:
        return scales
    medians, inflated = _medians(market), 10.0 if suspicious else 1e3
    if (scales <= inflated * medians).all():
        return scales
    evaluation = make_oracle(market, measure).evaluate(sides / np.where(medians > 0, medians, 1.0))
    seen = np.maximum(medians, _carried(market, measure, evaluation.cut.scenario_weights))
    return np.where(scales > inflated * seen, seen, scales)


def scales_near(problem: Problem, exposures: Array, *, limited: bool) -> Array:
    """What a unit of each asset counts for under forms: its own risk, or more through them or through limits that bind.

    An asset of little risk is not held in ever larger amounts there, as it is under a budget of its own.
    """
    assert problem.forms is not None
    market, measure, loadings = problem.market, problem.measure, np.abs(problem.forms.matrix)
    evaluation = make_oracle(market, measure).evaluate(exposures)
    risk = abs(evaluation.cut.marginal @ exposures + problem.shift * problem.limits.total(exposures))
    forms = loadings @ np.abs(exposures)
    if not measure.homogeneous and evaluation.risk < 0:
        # A gain draws the positions on until a form nearly cancels, and its price is the higher for that.
        forms = np.maximum(problem.forms.matrix @ exposures, 1e-8 * forms)
    through_forms = (risk * problem.forms.budgets / forms) @ loadings
    through_limits = limited * risk / np.abs(exposures).sum()
    return np.maximum(np.maximum(guiding_scales(market, measure, problem.sides), through_forms), through_limits)


def _medians(market: Scenarios) -> Array:
    magnitudes = np.abs(loss_matrix(market).sample.values)
    # The lower of two middle values, as an asset that seldom moves may have a huge gain for the other.
    moves = (column[column > 0] for column in magnitudes.T)
    return np.array([np.quantile(sizes, 0.5, method="lower") if len(sizes) else 0.0 for sizes in moves])


def shared_risk(problem: Problem, solution: Solution) -> float:
    """What the gap is relative to: the part of the risk that grows with the positions."""
    assert solution.exposures is not None
    return abs(solution.risk if problem.measure.homogeneous else float(solution.marginal @ solution.exposures))


def hedge_ratio(problem: Problem, solution: Solution) -> float:
    """How many times the positions' own risks exceed the portfolio's; 0 if that is nothing to speak of."""
    if solution.exposures is None:
        return 0.0
    market, measure, held = problem.market, problem.measure, solution.exposures != 0
    risk, sizes = shared_risk(problem, solution), np.abs(solution.exposures[held])
    if not 0 < risk < _HEDGED * (sizes @ _sizes(market, measure)[held]):
        return 0.0
    if is_centred_entropic(measure) and isinstance(market, Scenarios) and solution.scenario_weights is not None:
        # Its weights keep their digits however small they are, and a loss's rounding counts only by its weight.
        carried = _weighted(market, solution.scenario_weights())
    else:
        carried = _carried(market, measure, solution.scenario_weights)
    ratio = float(sizes @ carried[held] / risk)
    return ratio if _HEDGED * ratio > 1 else 0.0


def hidden_gap(problem: Problem, solution: Solution, ratio: float) -> float:
    """The part of a solution's gap that rounding hides, at that hedge ratio."""
    assert solution.exposures is not None
    hidden = blur(problem.market, solution.exposures, ratio)
    if problem.measure.homogeneous or problem.forms is not None:
        return hidden
    # The intercepts cancel in this gap, so an error in a share counts by its square, up to the size of the budget.
    shared, held = shared_risk(problem, solution), problem.budgets > 0
    sizes = (np.abs(solution.exposures) * guiding_scales(problem.market, problem.measure, problem.sides))[held]
    errors = hidden * sizes / sizes.sum()
    squares = float(errors @ np.minimum(errors / problem.budgets[held], 1.0))
    return max(hidden * shared / max(abs(solution.risk), shared), squares)


def blur(market: Market, exposures: Array, ratio: float) -> float:
    """The part of a gap that rounding hides, for exposures with that hedge ratio."""
    squared = 0.0
    if isinstance(market, Moments) and ratio:
        # The rounding of a covariance is that of the squares, as far as it is the volatilities that cancel and not a
        # gain or kappa. It moves the best weights, and so the gap by its own square.
        own, volatility = float(np.abs(exposures) @ market.volatilities), spread_of(market, exposures).volatility
        squared = EPSILON * ratio * (ratio if own >= 0.1 * ratio * volatility else 10 * own / volatility)
    # Where it reaches the leading digits of the risk itself, which may then be a few times less, no smaller gap means
    # anything.
    return EPSILON * ratio + (squared**2 if squared < 1e-3 else 1 - 1 / (1 + 4 * squared))
