"""From where a method ended to what the caller gets: a result, or an error that explains."""

import math
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.data.moments import scales_of
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import CANCELLED, FAR, NEGLIGIBLE_RISK, Problem, Settings, Solution
from rbcp.errors import InfeasibleError, Interrupted, NoSolutionError, NotConvergedError, warn
from rbcp.results.result import Result
from rbcp.risk.elliptical import remedy
from rbcp.support.arrays import Array
from rbcp.support.progress import Status

FEW_SCENARIOS = 25
LARGE_SHARE = 0.1

_STOPPED = {
    Status.ITERATION_LIMIT: (
        "The iteration limit was reached",
        "Raise max_iterations, or accept a larger tol.",
    ),
    Status.TIME_LIMIT: ("The time limit was reached", "Raise time_limit, or accept a larger tol."),
    Status.INTERRUPTED: ("The run was interrupted", "Pass the best point as start= to go on from it."),
    Status.STALLED: ("The gap stopped closing", "Accept a larger tol, or use the default method and solver."),
}


def report(problem: Problem, settings: Settings, solution: Solution, constraints: tuple[Any, ...]) -> Result:
    """The result of a run that finished. Any other run raises, with its best point."""
    exposures = solution.exposures
    if exposures is not None and problem.limits and exposures.sum() <= CANCELLED * np.abs(exposures).sum():
        if solution.status not in _STOPPED:
            raise InfeasibleError(
                "Constraints are on weights that sum to 1, but on these sides the shorts of the best portfolio cancel "
                "its longs, so such weights would be boundless. Bound the weights on both sides, or change the signs.",
                ["net exposure > 0"],
            )
        exposures = None
    result = None if exposures is None else _result(problem, settings, solution, constraints)
    if result is not None and solution.status not in _STOPPED:
        for note in result.notes:
            warn(note)
        return result
    what, remedy = _STOPPED[solution.status]
    if result is None:
        state = "before an admissible portfolio had been evaluated"
    else:
        state = f"at a gap of {result.gap:.1e}, short of {settings.tol:.1e}; the error's .result has the best point"
    error = Interrupted if solution.status is Status.INTERRUPTED else NotConvergedError
    raise error(f"{what} after {len(solution.history)} iterations, {state}. {remedy}", result)


def no_shares(problem: Problem, exposures: Array) -> NoSolutionError:
    """The error for a least risk at which the log-budget constraint is slack, and so sets no shares."""
    return NoSolutionError(
        f"No risk budgeting portfolio exists. Under {problem.measure!r}, holding more than one unit of each asset "
        "lowers the risk, as the expected gain outweighs the spread at that scale, so there is no positive "
        "risk to share. Raise the risk aversion, or use the measure's centred() form.",
        pd.Series(exposures / np.abs(exposures).sum(), index=problem.market.names, name="weight"),
    )


def _result(problem: Problem, settings: Settings, solution: Solution, constraints: tuple[Any, ...]) -> Result:
    assert solution.exposures is not None
    names, measure = problem.market.names, problem.measure
    size, notes = _size(solution.exposures)
    weights = solution.exposures / size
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
    if not measure.homogeneous:
        risk = make_oracle(problem.market, measure).evaluate(weights).risk
    return Result(
        weights=pd.Series(weights, index=names, name="weight"),
        marginal=pd.Series(solution.marginal, index=names, name="marginal"),
        budgets=pd.Series(problem.budgets, index=names, name="budget"),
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
    )


def _size(exposures: Array) -> tuple[float, tuple[str, ...]]:
    """What to divide by for weights. It is positive, as dividing by a negative sum would swap the sides."""
    net, gross = float(exposures.sum()), float(np.abs(exposures).sum())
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


def no_solution(problem: Problem, exposures: Array) -> NoSolutionError:
    """The error for exposures whose risk is not positive, with the fewest assets that show it."""
    market = problem.market
    oracle = make_oracle(market, problem.measure)
    scales, scale = scales_of(market), 1.0 if oracle.homogeneous else FAR
    order = np.argsort(-np.abs(exposures))[: np.count_nonzero(exposures)]
    # An asset alone, or the larger positions without the dust, tell a reader more than the mix that was found.
    subsets = [order[[rank]] for rank in range(min(len(order), 3))]
    subsets += [order[:count] for count in (2, 3, 5, 10) if count < len(order)]
    for subset in [*([] if problem.limits else subsets), order]:
        weights = np.zeros(len(exposures))
        weights[subset] = exposures[subset] / np.abs(exposures[subset]).sum()
        risk = oracle.evaluate(weights * scale).risk / scale
        negligible = NEGLIGIBLE_RISK * (np.abs(weights) @ scales)
        if risk <= negligible:
            break
    names = market.names
    size = "zero" if abs(risk) <= negligible else f"{risk:.3g}"
    if len(subset) == 1:
        side = "A short position in" if weights[subset[0]] < 0 else "The asset"
        subject = f"{side} {listed(names[subset])} carries no risk of loss"
        way_out = "If it is cash, leave it out and size it separately; or give it a budget of 0, or cap its weight."
    else:
        mix = ", ".join(f"{weights[asset]:.1%} in {listed([names[asset]])}" for asset in subset[:6])
        rest = f" and the rest in {len(subset) - 6} other assets" if len(subset) > 6 else ""
        subject = f"A portfolio of {mix}{rest} carries no risk of loss"
        way_out = "Drop one of these assets, use more scenarios, or choose a stricter measure or level."
    advice = remedy(problem.measure, problem.market, problem.signs * (problem.budgets > 0)) or way_out
    return NoSolutionError(
        f"No risk budgeting portfolio exists. {subject}: under {problem.measure!r} its risk is {size}. "
        f"Holding ever more of it adds no risk, so no weights give every asset its share. {advice}",
        pd.Series(weights, index=names, name="weight"),
    )
