"""The errors that say why there is no answer. Each states only what was checked, and advises what is left to do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.data.moments import scales_of
from rbcp.data.scenarios import Scenarios
from rbcp.engine.limits import CANCELLED, NET_LONG
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import FAR, NEGLIGIBLE_RISK, Problem, Settings, Solution
from rbcp.engine.rounding import blur, guiding_scales, is_riskless, is_unresolved, shared_risk
from rbcp.errors import Error, InfeasibleError, Interrupted, NoSolutionError, NotConvergedError
from rbcp.results.result import Result
from rbcp.risk.elliptical import remedy
from rbcp.risk.shortfall import WorstCase
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.progress import Status

_MORE_AVERSE = "raise the risk aversion, or use the measure's centred() form"
_STOPPED = {
    Status.ITERATION_LIMIT: ("The iteration limit was reached", "Raise max_iterations"),
    Status.TIME_LIMIT: ("The time limit was reached", "Raise time_limit"),
    Status.INTERRUPTED: ("The run was interrupted", "Solve again"),
    Status.STALLED: ("The gap stopped closing", ""),
}


def not_converged(problem: Problem, settings: Settings, solution: Solution, result: Result | None) -> NotConvergedError:
    """The error for a run that stopped early, with its best point if it has one."""
    what, remedy = _STOPPED[solution.status]
    if result is None and solution.exposures is not None:
        state = "at a best portfolio whose shorts cancel its longs, so that it has no weights to show"
    elif result is None:
        state = "before an admissible portfolio had been evaluated"
    else:
        short = "before its last checks" if result.gap <= settings.tol else f"short of {settings.tol:.1e}"
        state = f"at a gap of {result.gap:.1e}, {short}; the error's .result has the best point"
    if solution.status is Status.STALLED:
        remedy = _stall_advice(problem, settings, solution)
    elif result is not None and solution.status is Status.INTERRUPTED:
        remedy = "Pass the best point as start= to go on from it"
    elif result is not None and settings.tol < result.gap < 0.1 and solution.method != "sgd":
        remedy += ", or accept a larger tol"
    error = Interrupted if solution.status is Status.INTERRUPTED else NotConvergedError
    count = len(solution.history)
    return error(f"{what} after {count} iteration{'s' * (count != 1)}, {state}. {remedy}.", result)


def _stall_advice(problem: Problem, settings: Settings, solution: Solution) -> str:
    ways = [] if solution.reach is None else [f"use tol={solution.reach:g}, which is within reach"]
    cause = ""
    # The methods' own sums lose a few digits more than the evaluation of one risk does.
    exposures, ratio, plain = solution.exposures, solution.hedge_ratio, solution.is_plain(settings)
    to_explain = max(settings.tol, min(solution.gap, 1.0) if plain else 0.0)
    if exposures is not None and 1e4 * blur(problem.market, exposures, ratio) > to_explain:
        left = f"{1 / ratio:.0e} of its positions' own"
        if solution.kappa and abs(solution.kappa) * problem.limits.total(exposures) > 1e2 * solution.risk:
            cause = (
                f"Double precision is the limit: at {_mix(problem, exposures)}, kappa nearly cancels the "
                f"risk, so what is left to share is {left}. "
            )
            ways.append("loosen a constraint, or drop proportional=True")
        elif shared_risk(problem, solution) < -1e-2 * solution.risk:
            # The positions that carry the risk need not be those with the capital.
            sizes = exposures * guiding_scales(problem.market, problem.measure, problem.sides)
            cause = (
                f"Double precision is the limit: by size of risk the portfolio has {_mix(problem, sizes)}, and its "
                f"expected gain nearly cancels its spread, so the risk that is left to share is {left}. "
            )
            ways.append(_MORE_AVERSE)
        else:
            cause = (
                f"Double precision is the limit: {_mix(problem, exposures)} is a near-perfect hedge, whose "
                f"risk is {left}. "
            )
            ways.append("drop one of these assets")
        cause += "No tol was found to be within reach. " * (solution.reach is None)
    elif plain:
        with_tol = "" if solution.default_reach is None else f", with tol={solution.default_reach:g}"
        ways.append(f"use the default method and solver{with_tol}")
    elif not problem.measure.homogeneous and solution.risk < 0:
        cause = "The expected gain outweighs the spread, which leaves the marginal risks too small to share out. "
        ways.append(_MORE_AVERSE)
    elif solution.kappa is not None and exposures is not None:
        cause = "No kappa was found at which these constraints give Richard and Roncalli's portfolio. "
        ways.append("loosen a constraint, or drop proportional=True")
    elif settings.tol < 1e-12:
        cause = "Double precision is the limit. "
    elif problem.limits:
        cause = "The constraints may leave less room than double precision resolves. "
        ways.append("loosen a constraint that is nearly impossible to meet")
    advice = ", or ".join(ways) or "drop assets with tiny budgets, or that nearly repeat others"
    return cause + advice[0].upper() + advice[1:]


def sides_cancel(problem: Problem) -> InfeasibleError:
    labels = [*problem.limits.labels, *(limit.label for limit in problem.limits.convex)]
    capped = any(label.startswith("gross exposure <=") for label in labels)
    return InfeasibleError(
        "Constraints are on weights that sum to 1, but the shorts of the best portfolio cancel its longs, so such "
        "weights would be boundless. "
        + (
            f"Lower the cap on gross exposure to below {1 / CANCELLED:,.0f}"
            if capped
            else "Cap the leverage with MaxGross"
        )
        + ("." if problem.free else ', or state the constraints on gross weights, with normalise="gross".'),
        [NET_LONG],
    )


def no_exposure(problem: Problem, forms: Sequence[int]) -> InfeasibleError:
    assert problem.forms is not None
    labels = [problem.forms.labels[form] for form in forms if form < len(problem.forms.labels) - problem.forms.apart]
    way_out = "Negate a factor's loadings to be short of it, or give it a budget of 0."
    return InfeasibleError(
        f"No portfolio{'' if problem.free else ' on these sides'} has a positive exposure to {listed(labels)}"
        f"{' at once' * (len(labels) > 1)}, and a factor with a budget needs one. {way_out}",
        [f"exposure to {label} > 0" for label in labels],
    )


def not_proportional(labels: Sequence[str], *, too_much: bool) -> InfeasibleError:
    found = "exceed a total of 1" if too_much else "stop short of a total of 1"
    under = f"under {listed(labels)} " if labels else ""
    return InfeasibleError(
        "Some weights meet the constraints, but none with proportional shares were found. Richard and Roncalli's "
        f"positions meet them without being scaled, and {under}they {found} at every multiplier that was tried. "
        "Drop proportional=True, or loosen a constraint.",
        [*labels, "proportional shares"],
    )


def no_shares(problem: Problem, exposures: Array) -> NoSolutionError:
    """The error for a least risk at which the log-budget constraint is slack, and so sets no shares."""
    return NoSolutionError(
        f"No risk budgeting portfolio exists. Under {problem.measure!r}, holding more than one unit of each asset "
        "lowers the risk, as the expected gain outweighs the spread at that scale, so there is no positive "
        "risk to share. Raise the risk aversion, or use the measure's centred() form.",
        pd.Series(exposures / np.abs(exposures).sum(), index=problem.market.names, name="weight"),
    )


def _mix(problem: Problem, exposures: Array) -> str:
    """The largest positions, among them the one with most risk of its own, which may have little of the capital."""
    order = np.argsort(-np.abs(exposures))[: np.count_nonzero(exposures)]
    own = (np.abs(exposures) * guiding_scales(problem.market, problem.measure, problem.sides))[order]
    if len(order) > 6 and (place := int(own.argmax())) > 5:
        order[[5, place]] = order[[place, 5]]
    weights, names = exposures / np.abs(exposures).sum(), problem.market.names
    rest = f" and the rest in {len(order) - 6} other assets" if len(order) > 6 else ""
    return ", ".join(f"{weights[asset]:.1%} in {listed([names[asset]])}" for asset in order[:6]) + rest


def no_solution(problem: Problem, exposures: Array) -> Error:
    """The error for exposures whose risk is not positive, with the fewest assets that show it on the data as given."""
    market, measure = problem.market, problem.measure
    oracle = make_oracle(market, measure)
    scale = 1.0 if oracle.homogeneous else FAR
    order = np.argsort(-np.abs(exposures))[: np.count_nonzero(exposures)]
    unresolved = False
    # An asset alone, or the larger positions without the dust, tell a reader more than the mix that was found.
    subsets = [order[[rank]] for rank in range(min(len(order), 3))]
    subsets += [order[:count] for count in (2, 3, 5, 10) if count < len(order)]
    if problem.limits:  # They allow only what they cannot tell from the whole.
        subsets = [order[np.abs(exposures[order]) > EPSILON * np.abs(exposures).max()]]
    for subset in [*([] if problem.forms else subsets), order]:
        weights = np.zeros(len(exposures))
        weights[subset] = exposures[subset] / np.abs(exposures[subset]).sum()
        evaluation = oracle.evaluate(weights * scale)
        if is_riskless(market, measure, evaluation):
            break
    else:
        # Dividing by the gross exposure has rounded a risk that was at the edge of nothing.
        unresolved = is_unresolved(market, measure, weights, evaluation.risk / 2)
        if not (unresolved or is_riskless(market, measure, replace(evaluation, risk=evaluation.risk / 2))):
            return NotConvergedError(
                f"Double precision is the limit: {_mix(problem, weights)} is a near-perfect hedge, whose risk of "
                f"{evaluation.risk / scale:.1e} cannot be told from none, so no tol is within reach. Drop one of "
                "these assets."
            )
    if problem.limits and not problem.limits.cancels(weights):
        total = problem.limits.total(weights)
        weights = problem.limits.settled(weights / total) * total
    negative = not is_riskless(market, measure, replace(evaluation, risk=-evaluation.risk))
    if not oracle.homogeneous:  # Far out, the intercept leaves a trace of either sign, so it is the slope that tells.
        trace = 1e-14 * float(np.abs(weights) @ guiding_scales(market, measure, problem.sides))
        negative &= -float(evaluation.cut.marginal @ weights) > trace
    size = (
        f"{evaluation.risk / scale:.3g}" if negative else "zero" + " within the rounding of the covariance" * unresolved
    )
    if len(subset) == 1:
        side = "A short position in" if weights[subset[0]] < 0 else "The asset"
        subject = f"{side} {listed(market.names[subset])} carries no risk of loss"
        way_out = "If it is cash, leave it out and size it separately"
        way_out += "; or give it a budget of 0, or cap its weight." if problem.forms is None else "."
    else:
        subject = f"A portfolio of {_mix(problem, weights)} carries no risk of loss"
        ways = ["Drop one of these assets"] + ["use more scenarios"] * isinstance(market, Scenarios)
        # Nothing is stricter than the worst loss, and no measure sees risk in a perfect hedge.
        ways += ["choose a stricter measure or level"] * (negative and not isinstance(measure, WorstCase))
        way_out = ", or ".join(ways) + "."
    kind = "asset" if problem.forms is None else problem.forms.kind
    verdict, effect = "No risk budgeting portfolio exists", f"no risk, so no weights give every {kind} its share"
    # A covariance cannot tell a smaller volatility from none, and that may outweigh the gain.
    doubt = (NEGLIGIBLE_RISK if isinstance(market, Scenarios) else 1e-7) * float(np.abs(weights) @ scales_of(market))
    if problem.forms is not None and not (negative and -evaluation.risk > doubt * scale):
        matrix = problem.forms.matrix
        if (matrix @ weights <= 1e-9 * np.abs(matrix) @ np.abs(weights)).all():
            verdict, effect = "The weights are not determined", f"neither risk nor exposure to any {kind}"
    by_root = not problem.limits and problem.forms is None
    return NoSolutionError(
        f"{verdict}. {subject}: under {measure!r} its risk is {size}. Holding ever more of it adds {effect}. "
        f"{remedy(measure, market, problem.sides, by_root=by_root) or way_out}",
        pd.Series(weights, index=market.names, name="weight"),
    )
