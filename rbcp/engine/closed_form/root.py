"""Weights whose shares meet the budgets although their risk is negative.

Such weights solve ``sizes * marginal = -budgets``. These are stationary points of a function that is not
convex: there may be none or several, and nothing like a gap to certify one.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rbcp.engine.closed_form.newton import newton_points
from rbcp.engine.closed_form.smooth import Cone, Point, Run
from rbcp.engine.problem import Method, Problem, RiskNotPositive, Settings, Solution
from rbcp.errors import NoSolutionError
from rbcp.risk.elliptical import remedy
from rbcp.support.arrays import Array
from rbcp.support.progress import Iteration, Status

_RANDOM_STARTS = 40
_MOST_STEPS = 40
_NOTE = (
    "The risk of these weights is negative. Their shares meet the budgets, but they are a root and no optimum: "
    "it is neither certified nor known to be unique, and another start= may find another."
)


class Root(Method):
    """Search for a root where the programme has no solution. Where it has one, that is the only root."""

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        cone = Cone(problem, settings, "root")
        try:
            cone.require_risky_assets()
            cone.require_risky_portfolios()
        except RiskNotPositive as found:
            if cone.drift.min() >= 0:
                raise
            return _search(problem, settings, cone, found.exposures)
        run = Run(cone, settings)
        return run.solution(run.follow(newton_points(cone, settings.start)), "newton")


def _search(problem: Problem, settings: Settings, cone: Cone, witness: Array) -> Solution:
    history: list[Iteration] = []
    nan = math.nan

    def stopped(status: Status) -> Solution:
        return Solution(status, "root", None, nan, cone.oracle.drift, nan, nan, tuple(history))

    try:
        for start in _starts(cone, settings.start):
            for point in _iterates(cone, start):
                settings.record(history, nan, nan, nan)
                if point.risk < -1e-6 * (point.sizes @ cone.scales) and point.miss(cone.budgets) <= settings.tol:
                    point = point.scaled(1 / cone.geometric_mean(point.sizes))
                    exposures, marginal = cone.exposures(point.sizes), cone.marginal(point)
                    steps = tuple(history)
                    return Solution(
                        Status.ROOT, "root", exposures, point.risk, marginal, nan, nan, steps, notes=(_NOTE,)
                    )
                if limit := settings.limit_after(len(history)):
                    return stopped(limit)
    except KeyboardInterrupt:
        return stopped(Status.INTERRUPTED)
    advice = remedy(problem.measure, problem.market, cone.sides, by_root=False) or ""
    raise NoSolutionError(
        f"No risk budgeting portfolio was found. Under {problem.measure!r} some portfolios have no positive risk, so "
        f"the programme has no solution, and a search from {_RANDOM_STARTS + 1} starts met no root of negative risk. "
        f"That does not prove that there is none: start= adds a start. {advice}".rstrip(),
        pd.Series(witness / np.abs(witness).sum(), index=problem.market.names, name="weight"),
    )


def _starts(cone: Cone, given: Array | None) -> Iterator[Array]:
    """The caller's start; the root for ``c = 0``, where there is one; then points ever further from that."""
    default = cone.budgets / np.where(cone.drift < 0, -cone.drift, np.where(cone.scales > 0, cone.scales, 1.0))
    if given is not None:
        yield cone.start(given, default)
    yield default
    generator = np.random.default_rng(0)
    for spread in np.linspace(0.5, 2.0, _RANDOM_STARTS):
        centre = default if generator.random() < 0.5 else default / cone.budgets
        yield centre * generator.lognormal(0.0, spread, len(default))


def _iterates(cone: Cone, sizes: Array) -> Iterator[Point]:
    """Newton's method on the equations, damped by their residual, until that stops falling."""
    point = cone.at(sizes)
    point = point.scaled(1 / max(-point.risk, 0.01 * float(sizes @ cone.scales)))
    for _ in range(_MOST_STEPS):
        yield point
        sizes, residual = point.sizes, point.sizes * point.marginal + cone.budgets
        curvature = cone.c / point.volatility if point.volatility else 0.0
        jacobian = curvature * np.outer(sizes, sizes) * (cone.moments.covariance - np.outer(point.slope, point.slope))
        jacobian.flat[:: len(sizes) + 1] += sizes * point.marginal
        try:
            relative = np.linalg.solve(jacobian, -residual)
        except np.linalg.LinAlgError:
            return
        length, norm = 0.9 / max(float(np.abs(relative).max()), 0.9), np.linalg.norm(residual)
        for _ in range(8):
            point = cone.at(sizes * (1 + length * relative))
            if np.linalg.norm(point.sizes * point.marginal + cone.budgets) <= (1 - 0.1 * length) * norm + 1e-15:
                break
            length /= 2
        else:
            return
