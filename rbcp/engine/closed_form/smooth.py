"""What the methods for closed forms share: the problem on its held positions, and the certificate of a run."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rbcp.data.moments import held_moments
from rbcp.engine.oracles.moments import MomentsOracle, spread_of
from rbcp.engine.problem import NEGLIGIBLE_RISK, Problem, RiskNotPositive, Settings, Solution
from rbcp.errors import InputError
from rbcp.risk.sharpe import steadiest
from rbcp.support.arrays import Array
from rbcp.support.deadline import STOPS, stopped_by
from rbcp.support.progress import Status

# A gap this small is below the rounding of either bound, which can then no longer rank two points.
_ROUNDING_GAP = 1e-13
ROUNDING = 1e-15
# Smaller budgets are met in absolute terms, not in relative ones.
SMALL_BUDGET = 1e-12


class Point(NamedTuple):
    """Positive sizes of the positions, their risk, and a cut ``marginal`` that is good to within ``noise``.

    ``slope``, the covariance times ``direction``, is the part of the cut that bounds the volatility. It is
    the gradient of ``smoothed``, which is the ``volatility`` itself unless that was smoothed. ``slack`` is the
    fraction of the risk by which the cut then falls short.
    """

    sizes: Array
    risk: float
    marginal: Array
    noise: Array
    volatility: float
    smoothed: float
    slope: Array
    direction: Array
    slack: float

    def scaled(self, factor: float) -> "Point":
        return self._replace(
            sizes=factor * self.sizes,
            risk=factor * self.risk,
            volatility=factor * self.volatility,
            smoothed=factor * self.smoothed,
        )

    def miss(self, budgets: Array) -> float:
        """The largest relative error of a share that rounding does not explain."""
        errors = np.abs(self.sizes * self.marginal - budgets * self.risk) - 4 * self.noise * self.sizes
        return float(np.max(errors / (budgets + SMALL_BUDGET))) / abs(self.risk)


def require_plain(problem: Problem, settings: Settings, method: str) -> None:
    """Refuse what needs a master."""
    if problem.limits:
        raise InputError(f"The method {method!r} takes no constraints. Use the default method, which does.")
    if settings.solver != "auto":
        raise InputError(
            f"The method {method!r} has no master for the solver {settings.solver!r}. Leave out one of the two."
        )


class Cone:
    """The positions that have a budget, each turned to its side: their risk is ``drift @ sizes + c * volatility``."""

    def __init__(self, problem: Problem, settings: Settings, method: str) -> None:
        require_plain(problem, settings, method)
        self.oracle = MomentsOracle(problem.market, problem.measure)
        self.sides = problem.signs * (problem.budgets > 0)
        self.held = np.flatnonzero(self.sides)
        self.budgets = problem.budgets[self.held]
        self.moments = held_moments(self.oracle.moments, self.sides)
        self.drift = self.oracle.drift[self.held] * self.sides[self.held]
        self.c = self.oracle.form.c
        self.scales = np.abs(self.drift) + self.c * self.moments.volatilities
        self.least_noise = 4 * ROUNDING * self.scales  # Of a cut that is not taken from the sizes.
        self.tol = settings.tol
        self._searched = False

    def at(self, sizes: Array, smoothing: float = 0.0) -> Point:
        volatility, covariances = spread_of(self.moments, sizes)
        smoothed = math.hypot(volatility, smoothing)
        inverse = 1 / smoothed if smoothed else 0.0
        slope = inverse * covariances
        noise = ROUNDING * max(self.gross_volatility(sizes) * inverse, 1.0) * self.scales
        risk = float(self.drift @ sizes) + self.c * volatility
        slack = self.c * volatility * (1 - volatility / smoothed) / risk if smoothing and risk else 0.0
        marginal = self.drift + self.c * slope
        return Point(sizes, risk, marginal, noise, volatility, smoothed, slope, inverse * sizes, slack)

    def gross_volatility(self, sizes: Array) -> float:
        return float(sizes @ self.moments.volatilities)

    def exposures(self, sizes: Array) -> Array:
        exposures = np.zeros(len(self.sides))
        exposures[self.held] = self.sides[self.held] * sizes
        return exposures

    def start(self, exposures: Array | None, default: Array) -> Array:
        """The caller's start as sizes. Where it has none on the right side, the default fills in at its scale."""
        if exposures is None:
            return default
        sizes = (exposures * self.sides)[self.held]
        usable = sizes > 0
        if not usable.any():
            return default
        sizes = sizes / sizes.max()
        sizes *= default[usable].sum() / sizes[usable].sum()
        return np.where(sizes > 1e-30 * default, sizes, default)

    def require_risk(self, point: Point) -> Point:
        if point.risk <= NEGLIGIBLE_RISK * (point.sizes @ self.scales):
            raise RiskNotPositive(self.exposures(point.sizes))
        return point

    def require_risky_assets(self) -> None:
        """Raise if a position has no risk of its own."""
        riskless = np.flatnonzero(self.drift + self.c * self.moments.volatilities <= NEGLIGIBLE_RISK * self.scales)
        if riskless.size:
            raise RiskNotPositive(self.exposures(np.eye(1, len(self.held), riskless[0])[0]))

    def require_risky_portfolios(self) -> None:
        """Raise if the portfolio of least volatility or that of the best Sharpe ratio has no risk."""
        if self._searched:
            return
        self._searched = True
        for rewards in (-self.drift, self.scales):
            if (rewards > 0).any():
                sizes = steadiest(self.moments, rewards)
                risk = self.drift @ sizes + self.c * spread_of(self.moments, sizes).volatility
                if risk <= NEGLIGIBLE_RISK * (sizes @ self.scales):
                    raise RiskNotPositive(self.exposures(sizes))

    def marginal(self, point: Point) -> Array:
        """The point's cut over all assets, those without a budget too."""
        if len(self.held) == len(self.sides):
            return self.sides * point.marginal
        covariances = spread_of(self.oracle.moments, self.exposures(point.direction)).covariances
        marginal = self.oracle.drift + self.c * covariances
        marginal[self.held] = self.sides[self.held] * point.marginal
        return marginal

    def geometric_mean(self, values: Array) -> float:
        return math.exp(self.budgets @ np.log(values))


class Run:
    """The best bounds of a run, the points that gave them, and its history."""

    def __init__(self, cone: Cone, settings: Settings) -> None:
        self.cone, self.settings = cone, settings
        self.history = list(settings.earlier)
        self.primal: Point | None = None
        self.dual: Point | None = None
        self.lower, self.upper, self.gap = 0.0, math.inf, 1.0

    def follow(self, points: Iterable[Point]) -> Status:
        """Record the points of a method until there is a reason to stop, or it has no more."""
        try:
            for point in points:
                self._observe(point)
                self.settings.record(self.history, self.lower, self.upper, self.gap)
                # The gap is quadratic in the error of the shares. Going on until they too are within tol is cheap.
                if self.gap <= self.settings.tol and point.miss(self.cone.budgets) <= self.settings.tol:
                    break
                if limit := self.settings.limit_after(len(self.history)):
                    return Status.CONVERGED if self.gap <= self.settings.tol else limit
        except STOPS as stop:
            return stopped_by(stop)
        return Status.CONVERGED if self.gap <= self.settings.tol else Status.STALLED

    def _observe(self, point: Point) -> None:
        cone = self.cone
        upper = point.risk / cone.geometric_mean(point.sizes)
        distance = math.inf
        if point.marginal.min() > 0:
            # This is log(upper / lower), as a sum of terms that are not negative and so cannot cancel.
            shares = point.sizes * point.marginal / point.risk
            logarithms = np.log(point.sizes / point.risk) + np.log(point.marginal) - np.log(cone.budgets)
            excess = shares - cone.budgets - cone.budgets * logarithms
            distance = float(np.maximum(excess, 0.0).sum()) + point.slack
        lower = upper * math.exp(-distance)
        if distance <= _ROUNDING_GAP:
            self.primal, self.dual, self.lower, self.upper, self.gap = point, point, lower, upper, distance
        elif self.gap > _ROUNDING_GAP:
            if upper < self.upper:
                self.primal, self.upper = point, upper
            if lower > self.lower:
                self.dual, self.lower = point, lower
            self.gap = max(1 - self.lower / self.upper, 0.0)

    def solution(self, status: Status, method: str, notes: tuple[str, ...] = ()) -> Solution:
        cone, primal, history = self.cone, self.primal, tuple(self.history)
        if primal is None:
            return Solution(status, method, None, math.nan, cone.oracle.drift, math.nan, math.nan, history)
        dual = self.dual or primal
        return Solution(
            status,
            method,
            cone.exposures(primal.sizes / cone.geometric_mean(primal.sizes)),
            self.upper,
            cone.marginal(dual),
            self.lower,
            self.gap,
            history,
            scenario_weights=cone.oracle.scenario_weights(cone.exposures(dual.direction)),
            notes=notes,
        )
