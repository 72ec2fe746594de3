"""From where a method ended to what the caller gets: a result, or an error that explains."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rbcp.engine.limits import CANCELLED
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import REACH_OF_FORMS, Problem, Settings, Solution
from rbcp.errors import warn
from rbcp.results.result import Result
from rbcp.results.stated import Stated
from rbcp.solving.refusals import not_converged, sides_cancel
from rbcp.support.arrays import Array
from rbcp.support.deadline import OutOfTime, seconds_left, time_limited
from rbcp.support.progress import Status

FEW_SCENARIOS = 25
LARGE_SHARE = 0.1

_FINISHED = (Status.CONVERGED, Status.ESTIMATE, Status.ROOT)


def report(
    problem: Problem, settings: Settings, solution: Solution, constraints: tuple[Any, ...], stated: Stated
) -> Result:
    """The result of a run that finished. Any other run raises, with its best point."""
    exposures, limits = solution.exposures, problem.limits
    if solution.is_boundless(limits):
        raise sides_cancel(problem)
    if exposures is not None and limits and limits.cancels(exposures):
        exposures = None
    result = None if exposures is None else _result(problem, settings, solution, constraints, stated)
    if result is not None and math.isnan(result.risk) and solution.status in _FINISHED:
        solution, result = replace(solution, status=Status.TIME_LIMIT), replace(result, status=Status.TIME_LIMIT)
    if result is None or solution.status not in _FINISHED:
        raise not_converged(problem, settings, solution, result)
    for note in result.notes:
        warn(note)
    return result


def _result(
    problem: Problem, settings: Settings, solution: Solution, constraints: tuple[Any, ...], stated: Stated
) -> Result:
    assert solution.exposures is not None
    names, measure = problem.market.names, problem.measure
    size, notes = _size(solution.exposures, stated.normalise)
    weights = problem.limits.settled(solution.exposures / size)
    notes += problem.limits.doubts(weights)
    effective = solution.effective_scenarios
    if effective is not None and (effective < FEW_SCENARIOS or solution.worst_share > LARGE_SHARE):
        one = f", and one of them carries {solution.worst_share:.0%} of it" if solution.worst_share else ""
        notes += (
            f"The risk rests on very few scenarios, {effective:.1f} in effect{one}, so another sample could give "
            "quite different weights. "
            + (
                "Under heavy tails EVaR grows without limit as the sample does: consider Expected Shortfall."
                if solution.worst_share
                else "Use more scenarios, a lower level, or a measure that leans less on the worst loss."
            ),
        )
    risk = solution.risk / size
    if not measure.homogeneous or solution.kappa:
        risk = _risk_of(problem, solution, weights)
    return Result(
        weights=pd.Series(weights, index=names, name="weight"),
        marginal=pd.Series(solution.marginal, index=names, name="marginal"),
        budgets=pd.Series(problem.budgets if problem.forms is None else np.nan, index=names, name="budget"),
        risk=risk,
        measure=measure,
        effective_scenarios=effective,
        status=solution.status,
        gap=solution.gap,
        lower_bound=solution.lower_bound,
        upper_bound=math.nan if solution.status is Status.ROOT else solution.risk,
        history=solution.history,
        method=solution.method,
        solver=solution.solver,
        tol=settings.tol,
        multipliers=solution.multipliers,
        notes=solution.notes + notes,
        model=solution.model,
        _market=problem.market,
        _constraints=constraints,
        _scenario_weights=solution.scenario_weights,
        _stated=stated._replace(shorts=tuple(np.flatnonzero(problem.signs < 0).tolist())),
        kappa=solution.kappa or (0.0 if stated.proportional else None),
        certifies=_certifies(problem, solution),
    )


def _risk_of(problem: Problem, solution: Solution, weights: Array) -> float:
    """It takes one more pass, for which a run that was stopped does not wait long."""
    try:
        with time_limited(min(seconds_left(), 0.0) if solution.status is Status.INTERRUPTED else seconds_left()):
            return make_oracle(problem.market, problem.measure).evaluate(weights).risk
    except OutOfTime:
        return math.nan


def _certifies(problem: Problem, solution: Solution) -> str | None:
    """What the gap proves, where that is not the usual."""
    sentences = []
    if solution.kappa:
        sentences.append(
            f"The bounds are for the risk plus kappa = {solution.kappa:.6g} a unit of weight. Their multipliers give "
            "that kappa, so within the gap the weights solve Richard and Roncalli's problem."
        )
    if problem.has_reach:
        sentences.append(
            f"The lower bound holds for portfolios of up to {REACH_OF_FORMS:g} times these positions in total, each "
            "sized by what it adds to the risk, the factor exposures or the limits, at the same geometric mean of "
            "those exposures. An asset that never moves is sized like a typical one."
        )
    return " ".join(sentences) or None


def _size(exposures: Array, normalise: str) -> tuple[float, tuple[str, ...]]:
    """What to divide by for weights. It is positive, as dividing by a negative sum would swap the sides."""
    net, gross = float(exposures.sum()), float(np.abs(exposures).sum())
    if normalise == "gross":
        return gross, ()
    if abs(net) <= CANCELLED * gross:
        return gross, (
            "The long and short sides cancel, so no weights sum to 1. They are scaled so that their absolute "
            "values sum to 1 instead.",
        )
    if net < 0:
        return -net, (
            "The portfolio is net short: weights that sum to 1 would swap every side and miss the budgets. "
            "They keep the chosen sides and sum to -1 instead.",
        )
    return net, ()
