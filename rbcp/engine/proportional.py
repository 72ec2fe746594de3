"""Richard and Roncalli's portfolio: that of the same problem with a constant ``kappa`` added to every asset's loss.

Their limits hold for exposures that happen to sum to 1, and ours for exposures of any sum. The two agree where
``kappa`` is the sum of each limit's multiplier times its bound, which is one equation in one unknown.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rbcp.engine.attempts import Runner, persevere
from rbcp.engine.limits import NotProportional
from rbcp.engine.log_budget import mixture
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import REACH_OF_FORMS, Problem, Pull, RiskNotPositive, Settings, Solution, geometric_mean
from rbcp.engine.rounding import blur, guiding_scales, scales_near
from rbcp.support.arrays import Array
from rbcp.support.progress import Status

_MOST_SOLVES, _MOST_STALLS = 60, 6


def solve_proportional(run: Runner, problem: Problem, settings: Settings) -> Solution:
    """The solution, whose bounds are those of the problem with its ``kappa``, proved by multipliers that give it."""
    inner = replace(settings, tol=max(settings.tol / 4, 1e-15))
    kappa, low, high, largest, stalls = 0.0, -math.inf, math.inf, 0.0, 0
    # The solutions that ask for a higher kappa than they had, and for a lower one.
    sides: dict[bool, Solution] = {}
    tried: list[tuple[float, float]] = []
    best: Solution | None = None
    riskless: RiskNotPositive | None = None
    for _ in range(_MOST_SOLVES):
        try:
            solution = replace(persevere(run, replace(problem, shift=kappa), inner), kappa=kappa)
        except RiskNotPositive as found:
            riskless, low = riskless or found, max(kappa, -_per_weight(problem, found.exposures))
            size = max(abs(low), float(guiding_scales(problem.market, problem.measure, problem.sides).mean()))
            kappa = low + size if high == math.inf else (low + high) / 2
            if high - low < 1e-6 * size:
                break
            continue
        if solution.exposures is not None and problem.limits.cancels(solution.exposures) and list(sides) == [True]:
            raise NotProportional(list(sides[True].multipliers), too_much=False)
        if solution.exposures is None or solution.pull is None or problem.limits.cancels(solution.exposures):
            return replace(best or solution, status=solution.status, history=solution.history)
        residual, size = solution.pull.bound - kappa, solution.risk / problem.limits.total(solution.exposures)
        previous, sides[residual > 0] = sides.get(residual > 0), solution
        duals = [solution, _between(sides[True], sides[False])] if len(sides) == 2 else [solution]
        proofs = [_proved(problem, solution, dual) for dual in duals]
        best = min([*proofs, best] if best else proofs, key=lambda each: each.gap)
        best = replace(best, history=solution.history, status=solution.status)
        if best.gap <= settings.tol:
            return replace(best, status=Status.CONVERGED)
        if solution.status not in (Status.CONVERGED, Status.STALLED):
            return best
        if (status := settings.verdict(solution.history[-1]._replace(gap=best.gap))) is not None:
            return replace(best, status=status)
        largest = max(largest, size)
        if riskless is not None and True not in sides and size < 1e-4 * largest and _without_risk(problem, riskless):
            raise riskless
        if len(sides) == 1 and previous is not None and _at_the_end(problem, previous, solution):
            raise NotProportional(list(solution.multipliers), too_much=residual < 0)
        low, high = (kappa, high) if residual > 0 else (max(low, kappa - size), kappa)
        stalls += solution.status is Status.STALLED
        if high - low <= 1e-13 * size or stalls > _MOST_STALLS or any(kappa == earlier for earlier, _ in tried):
            break
        tried.append((kappa, residual))
        kappa = _next(tried, low, high)
        inner = replace(inner, start=solution.exposures, earlier=solution.history)
    if riskless is not None and (best is None or (True not in sides and _without_risk(problem, riskless))):
        raise riskless
    assert best is not None
    return replace(best, status=Status.STALLED, reach=None)


def _at_the_end(problem: Problem, previous: Solution, latest: Solution) -> bool:
    """Whether ``kappa`` is near an end of its range, where the residual has stopped falling towards zero.

    At the upper end the risk no longer counts beside ``kappa``, and at the lower one the two cancel.
    """

    def figures(solution: Solution) -> tuple[float, float, float]:
        assert solution.exposures is not None and solution.pull is not None and solution.kappa is not None  # noqa: PT018
        size = solution.risk / problem.limits.total(solution.exposures)
        return size - solution.kappa, size, solution.pull.bound - solution.kappa

    (_, old_size, old_residual), (risk, size, residual) = figures(previous), figures(latest)
    if residual > 0:
        return size > max(1e4 * abs(risk), 2 * old_size) and residual / size > 0.9 * old_residual / old_size
    return size < min(1e-3 * abs(risk), 0.7 * old_size) and residual < 0.95 * old_residual


def _without_risk(problem: Problem, found: RiskNotPositive) -> bool:
    return _per_weight(problem, found.exposures) <= 0


def _per_weight(problem: Problem, exposures: Array) -> float:
    """The risk of the weights of these exposures. No ``kappa`` helps a portfolio without a total."""
    if problem.limits.cancels(exposures):
        raise RiskNotPositive(exposures)
    return make_oracle(problem.market, problem.measure).evaluate(exposures).risk / problem.limits.total(exposures)


def _next(tried: list[tuple[float, float]], low: float, high: float) -> float:
    """A secant step while that gains and stays within the bracket, and else its middle."""
    kappa, residual = tried[-1]
    step = residual
    if len(tried) > 1:
        slope = (residual - tried[-2][1]) / (kappa - tried[-2][0])
        step = -residual / slope if slope < 0 else 4 * (kappa - tried[-2][0])
    slow = len(tried) > 2 and abs(residual) > 0.5 * min(abs(each) for _, each in tried[-3:-1])
    if high == math.inf:
        return kappa + max(step, residual)
    return kappa + step if low < kappa + step < high and not slow else (low + high) / 2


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
    lower -= (blur(problem.market, primal.hedge_ratio) + 1e-15) * (abs(upper) + abs(kappa * primal.exposures.sum()))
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
    left, prices, charge = (slope - prices @ forms.matrix)[held], prices.copy(), 0.0
    if forms.apart:
        members = forms.matrix[-forms.apart :, held]
        ratios = np.divide(left, members, where=members != 0, out=np.full(members.shape, np.inf))
        prices[-forms.apart :] += ratios.min(axis=1)
    else:
        scales = np.maximum(scales_near(problem, exposures, limited=True)[held], 1e-300)
        missed = np.abs(left) if forms.free else np.maximum(-problem.signs[held] * left, 0.0)
        charge = (missed / scales).max() * REACH_OF_FORMS * float(np.abs(exposures[held]) @ scales)
    return geometric_mean(prices / forms.budgets, forms.budgets) - charge
