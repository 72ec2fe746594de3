"""Richard and Roncalli's portfolio: that of the same problem with a constant ``kappa`` added to every asset's loss.

Their limits hold for exposures that happen to sum to 1, and ours for exposures of any sum. The two agree where
``kappa`` is the sum of each limit's multiplier times its bound, which is one equation in one unknown.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rbcp.engine.attempts import with_reach
from rbcp.engine.kappa import KappaSearch
from rbcp.engine.limits import NotProportional
from rbcp.engine.log_budget import mixture
from rbcp.engine.master.forms import take_up
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import REACH_OF_FORMS, Problem, Pull, RiskNotPositive, Settings, Solution, geometric_mean
from rbcp.engine.rescaling import Runner
from rbcp.engine.rounding import blur, guiding_scales, riskless_asset, scales_near
from rbcp.engine.shifted import NextToNothing, ShiftedSolves
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.progress import Status

_MOST_SOLVES, _MOST_STALLS = 100, 6
# The multipliers of a solve that ended with a larger gap show nothing.
_SHOWN = 1e-2
# The part of the risk that a kappa near the floor leaves.
_SPENT = 1e-3
# A slope of the residual that may be all the error of two solves, unless a budget is as small.
_FLAT = 1e-6


def solve_proportional(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """The solution, whose bounds are those of the problem with its ``kappa``, proved by multipliers that give it."""
    return with_reach(partial(_search, run, problem), settings)


def _search(run: Runner, problem: Problem, settings: Settings) -> Solution:
    flat = 0.0 if problem.forms is None else min(_FLAT, 1e-2 * float(problem.forms.budgets.min()))
    search = KappaSearch(float(guiding_scales(problem.market, problem.measure, problem.sides).mean()), flat)
    solves = ShiftedSolves(run, problem, replace(settings, tol=max(settings.tol / 4, 1e-15)))
    best: Solution | None = None
    riskless: RiskNotPositive | None = None
    while (kappa := search.next()) is not None and search.tries <= _MOST_SOLVES and not _stuck(solves, search, best):
        try:
            solution = solves.at(kappa, closely=search.aiming)
        except RiskNotPositive as found:
            if kappa >= 0 and problem.limits.cancels(found.exposures):
                raise  # No kappa helps a portfolio without a total.
            riskless = riskless if kappa else found
            search.overshoot(max(kappa, -_per_weight(problem, found.exposures)))
            continue
        except NextToNothing:
            search.overshoot(kappa)
            continue
        exposures, stopped = solution.exposures, solution.status not in (Status.CONVERGED, Status.STALLED)
        limit = solution.status if stopped else settings.limit_after(len(solution.history))
        if exposures is not None and problem.limits.cancels(exposures) and not limit:
            search.cancel(kappa, solves.size(solution))
            continue
        if (
            not limit
            and not search.aiming
            and solution.gap > max(_SHOWN, settings.tol)
            and solves.size(solution) < -_SPENT * kappa
        ):
            search.overshoot(kappa)  # The lower end is where a solve gives out, if it is this near the floor.
            continue
        if exposures is None or solution.pull is None or problem.limits.cancels(exposures):
            # Without multipliers that give its kappa, a solve's own bounds say nothing of proportional shares.
            unproved = replace(solution, lower_bound=-math.inf, gap=math.inf)
            return replace(best or unproved, status=limit or solution.status, history=solution.history)
        search.add(kappa, solution.pull.bound - kappa, solves.size(solution), solution.gap)
        if best is not None and search.drowned and not limit:
            continue  # The gap would close, as it is a part of kappa, whether or not there is a root.
        duals = [solution]
        if not solution.multipliers:  # An interior-point solver prices slack limits too, which would pass for a kappa.
            nothing = np.zeros(len(exposures))
            duals.append(replace(solution, pull=solution.pull._replace(slope=nothing, bound=0.0, terms=nothing)))
        if (bracket := search.bracket()) is not None:
            duals.append(_between(*(solves.solutions[point.kappa] for point in bracket)))
        proofs = [proved(problem, solution, dual) for dual in duals]
        best = min([*proofs, best] if best else proofs, key=lambda each: each.gap)
        best = replace(best, history=solution.history, status=solution.status)
        # A solve that was cut off may have had no time for its checks.
        if best.gap <= settings.tol and solution.status not in (Status.INTERRUPTED, Status.TIME_LIMIT):
            return replace(best, status=Status.CONVERGED)
        if limit:
            return replace(best, status=limit)
    if riskless is not None and not search.found:
        raise riskless
    if best is None:
        return next(iter(solves.solutions.values()))  # Its sides cancel.
    shown = all(solves.solutions[point.kappa].gap < max(_SHOWN, settings.tol) for point in search.points)
    if kappa is None and not (search.found or search.touched) and shown:
        too_much = search.points[0].residual < 0
        end = (min if too_much else max)(search.points)
        raise NotProportional(list(solves.solutions[end.kappa].multipliers), too_much=too_much)
    return replace(best, status=Status.STALLED)


def _stuck(solves: ShiftedSolves, search: KappaSearch, best: Solution | None) -> bool:
    """Whether too many solves have stalled. Around a root, those far closer than the best proof still lead to it."""
    closing = best is not None and search.found and max(solves.stalls, default=0.0) < 1e-2 * best.gap
    return len(solves.stalls) > _MOST_STALLS * (3 if closing else 1)


def _per_weight(problem: Problem, exposures: Array) -> float:
    """The risk of the weights of these exposures; infinite if they have none."""
    if problem.limits.cancels(exposures):
        return math.inf
    return make_oracle(problem.market, problem.measure).evaluate(exposures).risk / problem.limits.total(exposures)


def _between(first: Solution, second: Solution) -> Solution:
    """Multipliers between those from the two sides of the root, where a kink makes them jump."""
    assert first.pull and second.pull and first.kappa is not None and second.kappa is not None  # noqa: PT018
    above, below = first.pull.bound - first.kappa, second.pull.bound - second.kappa
    part = below / (below - above)
    pull = [None if a is None else part * a + (1 - part) * b for a, b in zip(first.pull, second.pull, strict=True)]  # type: ignore[operator]
    recipes = [(part, first.scenario_weights), (1 - part, second.scenario_weights)]
    return replace(
        first,
        marginal=part * first.marginal + (1 - part) * second.marginal,
        pull=Pull(*pull),  # type: ignore[arg-type]
        scenario_weights=first.scenario_weights and second.scenario_weights and partial(mixture, recipes),  # type: ignore[arg-type]
        multipliers={
            label: part * first.multipliers.get(label, 0.0) + (1 - part) * second.multipliers.get(label, 0.0)
            for label in {**first.multipliers, **second.multipliers}
        },
    )


def proved(problem: Problem, primal: Solution, dual: Solution) -> Solution:
    """The one's exposures with the other's multipliers, and their bounds at the ``kappa`` that those give."""
    assert primal.exposures is not None and primal.kappa is not None and dual.pull is not None  # noqa: PT018
    kappa = dual.pull.bound
    upper = primal.risk + (kappa - primal.kappa) * problem.limits.total(primal.exposures)
    lower = _lower_bound(problem, dual.marginal + dual.pull.slope, dual.pull.prices, primal.exposures)
    # The hedge ratio is to the risk with kappa, so it already counts what kappa cancels.
    hidden = blur(problem.market, primal.exposures, primal.hedge_ratio) * abs(primal.risk)
    # It counts even where the exposures beat the bound, by a trace beyond a limit.
    lower = min(lower - 2 * EPSILON * float((abs(kappa) + dual.pull.terms) @ np.abs(primal.exposures)), upper) - hidden
    # The solve was checked for cash at its own kappa, which may have been all the risk that the cash had.
    if riskless_asset(replace(problem, shift=kappa), primal.exposures, primal.marginal) is not None:
        lower = -math.inf
    return replace(
        primal,
        risk=upper,
        kappa=kappa,
        lower_bound=lower,
        gap=1 - lower / upper if upper > 0 else math.inf,
        marginal=dual.marginal,
        scenario_weights=dual.scenario_weights,
        multipliers=dual.multipliers,
    )


def _lower_bound(problem: Problem, slope: Array, prices: Array | None, exposures: Array) -> float:
    """The least that ``slope @ v`` can be under the log-budget constraint, as the master's certificate has it."""
    held, forms = problem.budgets > 0, problem.forms
    if forms is None or prices is None:
        return geometric_mean((problem.signs * slope)[held] / problem.budgets[held], problem.budgets[held])
    scales = np.ones(len(held)) if forms.apart else np.maximum(scales_near(problem, exposures, limited=True), 1e-100)
    factors, prices = (problem.signs / scales)[held], prices.copy()
    left = (slope - prices @ forms.matrix)[held] * factors
    missed = take_up(prices, forms.matrix[:, held] * factors, forms.apart, left, 0.0, free=forms.free)
    charge = missed * REACH_OF_FORMS * float(np.abs(exposures) @ scales)
    return geometric_mean(prices / forms.budgets, forms.budgets) - charge
