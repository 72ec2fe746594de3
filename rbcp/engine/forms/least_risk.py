"""The least risk by an exact solve: that of one group or factor, the capital, which has the whole budget."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rbcp.data.assets import Market
from rbcp.engine.forms.running import run_on_forms
from rbcp.engine.invested.programme import Guess, Invested
from rbcp.engine.limits import LimitsUnmet
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.oracles.base import Cut
from rbcp.engine.problem import Forms, Problem, RiskNotPositive, Settings, Solution
from rbcp.engine.rounding import guiding_scales
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array
from rbcp.support.progress import Status


def least_risk_guess(
    market: Market, measure: RiskMeasure, programme: Invested, scales: Array, tol: float
) -> Guess | None:
    """On the sides of the domain; None if no exact solve gets there. ``scales`` are the assets' typical risks."""
    lower, upper = programme.domain.lower, programme.domain.upper
    signs, free = np.where(upper > 0, 1.0, -1.0), bool(((lower < 0) & (upper > 0)).any())
    problem = Problem(market, measure, np.full(len(signs), 1 / len(signs)), signs, programme.limits)
    least = 0.01 * float(scales.min(where=scales > 0, initial=scales.max() or 1.0))
    # A shift moves no weight, but costs digits. The larger leaves every long risk positive, as none is below both the
    # expected loss and zero.
    guesses: list[tuple[float, Guess]] = []
    for shift in (least, least + max(float(_gains(market, np.ones(len(scales)), scales).max()), 0.0)):
        with suppress(LimitsUnmet, RiskNotPositive):
            found = _solved(problem, shift, scales, max(tol / 10, 1e-13), free=free)
            if found.exposures is not None and (total := found.exposures.sum()) > 0:
                tangents = {tangent.number: tangent.slope for tangent in found.planes.tangents}
                guess = Guess(found.exposures / total, np.empty(0), tangents, Cut(found.marginal))
                guesses.append((found.risk / total - shift, guess))
                if found.gap < 1e-4:
                    # Beside huge assets the bound is poor, yet the point may be better than one under a larger shift.
                    return min(guesses, key=lambda pair: pair[0])[1]
    return None


def probe_least_risk(programme: LogBudget) -> None:
    """Raise if the admissible weights of least risk have none, which cuts are slow to find. Else keep their cut."""
    problem = programme.problem
    scales, held = guiding_scales(problem.market, problem.measure, problem.sides), problem.sides != 0
    gains = _gains(problem.market, problem.sides, scales)[held]
    shift = max(problem.shift, max(float(gains.max()), 0.0) + 0.1 * float(np.median(scales[held])))
    with suppress(LimitsUnmet):
        if (found := _solved(problem, shift, scales, 1e-13)).exposures is not None:
            programme.learn(found.planes)
            programme.probe(programme.coordinates.point(found.exposures))


def _gains(market: Market, sides: Array, scales: Array) -> Array:
    """The expected ones, without a huge gain that the measure does not see. A shift as large would drown the risk."""
    return np.minimum(sides * market.expected_returns, 100 * scales)


def _solved(problem: Problem, shift: float, scales: Array, tol: float, *, free: bool = False) -> Solution:
    total = problem.limits.normal * np.abs(problem.sides)
    apart = int(not free and (total * problem.sides >= 0).all())
    forms = Forms(total[None], np.ones(1), ["capital"], "group" if apart else "factor", apart, free)
    posed = replace(problem, shift=shift, scales=scales + shift, forms=forms)
    # Each exact solve gives one trial.
    found = run_on_forms(posed, Settings(tol=tol, max_iterations=2), "auto")
    if found.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return found
