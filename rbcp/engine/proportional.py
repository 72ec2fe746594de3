"""Richard and Roncalli's portfolio: that of the same problem with a constant ``kappa`` added to every asset's loss.

Their limits hold for exposures that happen to sum to 1, and ours for exposures of any sum. The two agree where
``kappa`` is the sum of each limit's multiplier times its bound, which is one equation in one unknown.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rbcp.engine.attempts import Runner, supported, with_reach
from rbcp.engine.kappa import KappaSearch
from rbcp.engine.limits import CANCELLED, NotProportional
from rbcp.engine.log_budget import mixture
from rbcp.engine.master.forms import take_up
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import REACH_OF_FORMS, Problem, Pull, RiskNotPositive, Settings, Solution, geometric_mean
from rbcp.engine.rounding import EPSILON, blur, guiding_scales, scales_near
from rbcp.support.arrays import Array
from rbcp.support.progress import Iteration, Status

_MOST_SOLVES, _MOST_STALLS = 100, 6
# A sign needs this part of the risk, and not of the little that kappa may leave of it.
_ROUGH = 1e-8


class _NextToNothing(Exception):
    """A step down has left far less risk than it aimed for. Whether any is left would be slow to tell."""


def solve_proportional(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """The solution, whose bounds are those of the problem with its ``kappa``, proved by multipliers that give it."""
    return with_reach(partial(_search, run, problem), settings)


def _search(run: Runner, problem: Problem, settings: Settings) -> Solution:
    inner, stalls, leverage = replace(settings, tol=max(settings.tol / 4, 1e-15)), 0, 1.0
    search = KappaSearch(float(guiding_scales(problem.market, problem.measure, problem.sides).mean()))
    solutions: dict[float, Solution] = {}
    best: Solution | None = None
    cancelled: Solution | None = None
    riskless: RiskNotPositive | None = None
    while (kappa := search.next()) is not None and search.tries <= _MOST_SOLVES and stalls <= _MOST_STALLS:
        try:
            solution = supported(run, _shifted(problem, kappa, leverage), _resumed(inner, search, solutions, kappa))
        except RiskNotPositive as found:
            riskless = riskless or found
            search.overshoot(max(kappa, -_per_weight(problem, found.exposures)))
            continue
        except _NextToNothing:
            search.overshoot(kappa)
            continue
        solution = replace(solution, kappa=kappa)
        exposures, stopped = solution.exposures, solution.status not in (Status.CONVERGED, Status.STALLED)
        if exposures is not None:
            leverage = 1 / max(problem.limits.total(exposures) / np.abs(exposures).sum(), CANCELLED)
        if exposures is not None and problem.limits.cancels(exposures) and not stopped:
            cancelled, search.ceiling = cancelled or solution, kappa
            continue
        if exposures is None or solution.pull is None or problem.limits.cancels(exposures):
            return replace(best or solution, status=solution.status, history=solution.history)
        solutions[kappa] = solution
        search.add(kappa, solution.pull.bound - kappa, solution.risk / problem.limits.total(exposures))
        duals = [solution]
        if (bracket := search.bracket()) is not None:
            duals.append(_between(*(solutions[point.kappa] for point in bracket)))
        proofs = [_proved(problem, solution, dual) for dual in duals]
        best = min([*proofs, best] if best else proofs, key=lambda each: each.gap)
        best = replace(best, history=solution.history, status=solution.status)
        if best.gap <= settings.tol:
            return replace(best, status=Status.CONVERGED)
        if status := solution.status if stopped else settings.verdict(solution.history[-1]._replace(gap=best.gap)):
            return replace(best, status=status)
        stalls += solution.status is Status.STALLED
        inner = replace(inner, earlier=solution.history)
    if search.bracket() is None:
        if riskless is not None and _per_weight(problem, riskless.exposures) <= 0:
            raise riskless
        if best is not None and kappa is None:
            too_much = search.points[0].residual < 0
            raise NotProportional(list(solutions[(min if too_much else max)(solutions)].multipliers), too_much=too_much)
    if best is not None:
        return replace(best, status=Status.STALLED)
    if cancelled is None:
        raise NotProportional([], too_much=True)
    return cancelled


def _shifted(problem: Problem, kappa: float, leverage: float) -> Problem:
    """The problem with this ``kappa``. It is part of each asset's own risk, as far as the sides do not cancel it."""
    if not kappa:
        return problem
    scales = guiding_scales(problem.market, problem.measure, problem.sides) + abs(kappa) / leverage
    return replace(problem, shift=kappa, scales=scales)


def _resumed(settings: Settings, search: KappaSearch, solutions: dict[float, Solution], kappa: float) -> Settings:
    """These settings, to go on from the nearest solution."""
    if not search.points:
        return settings if search.tries == 1 else replace(settings, tol=max(settings.tol, _ROUGH))
    nearest = min(search.points, key=lambda point: abs(point.kappa - kappa))
    size = max(nearest.size + kappa - nearest.kappa, 0.05 * nearest.size)
    tol = settings.tol if search.aiming else min(_ROUGH * max(nearest.risk / size, 1.0), 1e-4)
    solution = solutions[nearest.kappa]

    def watch(iteration: Iteration) -> None:
        if settings.on_iteration is not None:
            settings.on_iteration(iteration)
        if kappa < min(solutions) and iteration.upper_bound < 1e-4 * solution.risk:
            raise _NextToNothing

    tol = max(tol, settings.tol)
    return replace(settings, tol=tol, start=solution.exposures, planes=solution.planes, on_iteration=watch)


def _per_weight(problem: Problem, exposures: Array) -> float:
    """The risk of the weights of these exposures. No ``kappa`` helps a portfolio without a total."""
    if problem.limits.cancels(exposures):
        raise RiskNotPositive(exposures)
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


def _proved(problem: Problem, primal: Solution, dual: Solution) -> Solution:
    """The one's exposures with the other's multipliers, and their bounds at the ``kappa`` that those give."""
    assert primal.exposures is not None and primal.kappa is not None and dual.pull is not None  # noqa: PT018
    kappa = dual.pull.bound
    upper = primal.risk + (kappa - primal.kappa) * problem.limits.total(primal.exposures)
    lower = _lower_bound(problem, dual.marginal + dual.pull.slope, dual.pull.prices, primal.exposures)
    # The hedge ratio is to the risk with kappa, so it already counts what kappa cancels.
    lower -= blur(problem.market, primal.hedge_ratio) * abs(primal.risk)
    lower -= 2 * EPSILON * (abs(upper) + abs(kappa) * np.abs(primal.exposures).sum())
    return replace(
        primal,
        risk=upper,
        kappa=kappa,
        lower_bound=min(lower, upper),
        gap=max(1 - lower / upper, 0.0) if upper > 0 else math.inf,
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
