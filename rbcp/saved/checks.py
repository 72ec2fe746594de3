"""Each claim of a result, put to the test."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rbcp.data.moments import scales_of
from rbcp.data.scenarios import Scenarios
from rbcp.engine.limits import CANCELLED, FEASIBLE, Limits
from rbcp.engine.oracles.moments import WELL_HEDGED
from rbcp.engine.problem import Problem
from rbcp.engine.rounding import blur, guiding_scales
from rbcp.results.result import Decomposition, Result, constraints_of, stated_of
from rbcp.risk.measure import Traits
from rbcp.saved.derived import differences
from rbcp.saved.document import SavedResult, document_of, stated
from rbcp.solving.decomposition import decompose
from rbcp.support.arrays import EPSILON, Array
from rbcp.support.progress import Status

# The loosest gap that still counts as a sharp test of a saved one.
_SHARP = 1e-9
# Two evaluations of one figure differ by the order of their sums, and by the root searches within some measures.
_ROUNDING = 1e-11
_FEASIBILITY = 1e-9
# The relative moves of the exposures at which saved marginal risks are put to the test.
_PROBES = (1e-1, 1e-2, 1e-3, 1e-4)
# Two solves each miss the true kappa a little, and both misses count against the weights.
_OF_KAPPA = 4


class Proof(NamedTuple):
    """``price`` is the sum of the limits' multipliers, and ``trespass`` how far its own weights are outside them.

    ``kappa`` is the one that those multipliers give, and ``gap_at_kappa`` what they prove of the saved weights there.
    """

    lower_bound: float
    upper_bound: float
    gap: float
    price: float = 0.0
    trespass: float = 0.0
    kappa: float = math.nan
    gap_at_kappa: float = math.inf


class Check(NamedTuple):
    name: str
    holds: bool
    finding: str


def check_sum(weights: Array, normalise: str, *, limited: bool) -> Check:
    """Only without limits may a book be net short, or be scaled by its gross because its sides cancel."""
    net, gross = weights.sum(), np.abs(weights).sum()
    if normalise == "gross":
        return Check("weights", abs(gross - 1) <= _ROUNDING, f"their absolute values sum to {gross:.12g}")
    total = net if limited else gross if abs(net) <= CANCELLED * gross else abs(net)
    return Check("weights", abs(total - 1) <= _ROUNDING * gross, f"they sum to {net:.12g}")


def check_budgets(result: Result, problem: Problem) -> Iterator[Check]:
    if stated_of(result).budgets is not None:
        expected = problem.budgets if problem.forms is None else np.nan
        holds = bool(np.allclose(result.budgets, expected, rtol=_SHARP, atol=0, equal_nan=True))
        yield Check("budgets", holds, f"those by asset {'' if holds else 'do not '}follow from the stated ones")


def check_kappa(
    result: Result, fresh: Result, proof: Proof, value: float, total: float, outside: float
) -> Iterator[Check]:
    """Any ``kappa`` has an optimum, so the weights must also be optimal at the one that a new solve finds.

    What its weights gain by a trace ``outside`` the limits is no fault of the saved ones.
    """
    if not stated_of(result).proportional:
        if result.kappa:
            yield Check("kappa", False, "only a proportional solve has one")
    elif result.status is Status.CONVERGED:
        gained = sum(map(abs, fresh.multipliers.values())) * total * outside
        gap = max(1 - (fresh.lower_bound + gained) / value, 0.0)
        # A gap pins kappa down to about its root. Between two such, the optimum moves by their difference times that
        # of the totals, which at a kink need not vanish with it.
        apart = abs((result.kappa or 0.0) - (fresh.kappa or 0.0)) * total / value
        allowed = _OF_KAPPA * (result.tol + min(fresh.gap, _SHARP))
        holds = gap <= allowed + (apart * math.sqrt(allowed) if apart**2 <= 100 * allowed else 0.0)
        # Where kappa cancels nearly all the risk, digits in which two right solves differ still move the optimum.
        holds |= math.isclose(result.kappa or 0.0, fresh.kappa or 0.0, rel_tol=1e-7) and bool(result.kappa)
        found = fresh.kappa or 0.0
        # Where the multipliers follow kappa closely, a whole range of it is a root to within the gap.
        returned = (abs(proof.kappa - (result.kappa or 0.0)) * total / value) ** 2 <= allowed
        if not holds and returned and proof.gap_at_kappa <= allowed:
            holds, found, gap = True, proof.kappa, proof.gap_at_kappa
        finding = f"saved {result.kappa or 0:.6g}; at {found:.6g}, found anew, the weights have a gap of {gap:.1e}"
        yield Check("kappa", holds, finding)


def check_derived(result: Result, here: Decomposition) -> Iterator[Check]:
    if not isinstance(result, SavedResult):
        return
    if result.value_at_risk is not None:
        yield check_same(
            "value-at-risk", result.value_at_risk, math.nan if here.value_at_risk is None else here.value_at_risk
        )
    try:
        wrong = differences(replace(here, marginal=result.marginal), document_of(result))
    except (TypeError, ValueError, AttributeError) as exc:
        yield Check("derived", False, f"the arguments under 'asked' cannot be used: {exc}")
    else:
        if wrong is not None:
            finding = f"the saved {', '.join(wrong)} do not" if wrong else "the saved tables and amounts"
            yield Check("derived", not wrong, f"{finding} follow from the weights")


def check_constraints(weights: Array, limits: Limits) -> Iterator[Check]:
    if limits:
        rows = np.vstack([limits.matrix, *(limit.tangent(weights) for limit in limits.convex)])
        bounds = np.append(limits.bounds, np.zeros(len(limits.convex)))
        excesses = rows @ weights - bounds - 2e-13 * (np.abs(rows) @ np.abs(weights) + np.abs(bounds))
        worst = int(np.argmax(excesses))
        label = [*limits.labels, *(limit.label for limit in limits.convex)][worst]
        holds = bool(excesses[worst] <= _FEASIBILITY)
        yield Check("constraints", holds, "all are met" if holds else f"{label} is missed by {excesses[worst]:.1e}")


def trespass(weights: Array, limits: Limits) -> float:
    """The most by which weights that pass for admissible exceed a limit."""
    rows = np.vstack([limits.cone, *(limit.tangent(weights) for limit in limits.convex)])
    return min(float((rows @ weights).max(initial=0.0)), FEASIBLE)


def rounding_of(problem: Problem, exposures: Array, risk: float, kappa: float = 0.0) -> float:
    """By what part two evaluations of this risk may differ, where a hedge magnifies their rounding."""
    market, measure = problem.market, problem.measure
    ratio = float(np.abs(exposures) @ guiding_scales(market, measure, problem.sides)) / abs(risk) if risk else 0.0
    if isinstance(market, Scenarios) and Traits(measure).path:
        ratio *= market.shape[0] ** 0.5  # A drawdown is a sum over many dates, each with its own rounding.
    # A closed form comes from the squares, until the hedge is too close for them.
    squares = min(ratio, 1 / WELL_HEDGED) ** 2 if Traits(measure).closed_form(market) else 0.0
    # Kappa is paid on the total of the positions, which is rounded at their gross.
    paid = abs(kappa / risk) * float(np.abs(exposures).sum()) if risk else 0.0
    return min(EPSILON * (8 * ratio + 2 * squares + 2 * paid), 1e-3)


def blur_of(problem: Problem, fresh: Result) -> float:
    """The part of a new solve's gap that is rounding. At the optimum, a hedge can be closer than at a loose gap."""
    weights = fresh.weights.to_numpy()
    own = float(np.abs(weights) @ guiding_scales(problem.market, problem.measure, problem.sides))
    return blur(problem.market, weights, own / fresh.risk) if fresh.risk > 0 else 0.0


def check_same(name: str, saved: float, recomputed: float, rounding: float = 0.0) -> Check:
    holds = abs(saved - recomputed) <= (_SHARP + rounding) * abs(recomputed)
    return Check(name, holds, f"saved {saved:.12g}, recomputed {recomputed:.12g}")


def check_lower_bound(result: Result, fresh: Proof, unit: float, rounding: float) -> Check:
    """No lower bound may exceed a value that a portfolio attains. A run that was stopped early may have none."""
    holds = not result.lower_bound > fresh.upper_bound + (_SHARP + rounding) * unit
    return Check("lower bound", holds, f"saved {result.lower_bound:.12g}, proved anew {fresh.lower_bound:.12g}")


def check_gap(result: Result, fresh: Proof, gap: float, price: float, rounding: float, gained: float) -> Check:
    """The new weights may be a trace outside the limits, which lowers both new bounds at the relative ``price``.

    Only what they were seen to have ``gained`` that way, or by rounding, may blunt the test.
    """
    if result.status is Status.CONVERGED:
        claimed = result.gap if result.gap <= result.tol else result.tol
    else:
        claimed = result.gap if math.isfinite(result.gap) else math.inf
    # Under a hedge the new solve may itself end some way above the rounding.
    doubt = min(fresh.gap + FEASIBLE * price, _SHARP + 100 * rounding + gained)
    holds = gap <= claimed + doubt + _ROUNDING + rounding
    return Check("gap", holds, f"saved {result.gap:.1e} ({result.status}), recomputed {gap:.1e}")


def check_shares(result: Result, fresh: Result, problem: Problem, exposures: Array, rounding: float) -> Check:
    """The shares must follow from the marginal risks, and those must be able to pass for a subgradient."""
    if isinstance(result, SavedResult):
        for key in ("shares", "contributions"):
            saved = stated(document_of(result), key, result.weights.index)
            if not np.allclose(saved, getattr(result, key), rtol=1e-9, atol=0, equal_nan=True):
                return Check("shares", False, f"the saved {key} do not follow from the weights and marginal risks")
    by_asset = problem.forms is None and not constraints_of(result)
    if result.status is Status.CONVERGED and result.measure.homogeneous and by_asset:
        held = fresh.budgets.to_numpy() > 0
        budgets, slopes = fresh.budgets.to_numpy()[held], (result.marginal.to_numpy() * np.sign(exposures))[held]
        proved = math.exp(budgets @ np.log(slopes / budgets)) if (slopes > 0).all() else 0.0
        valid = result.marginal.to_numpy() @ fresh.weights.to_numpy() <= fresh.risk * (1 + _SHARP + rounding)
        # Under a hedge, the saved bound is less what rounding hides, which is a part of the gap.
        hidden = 2 * min(result.gap, result.tol) * proved if rounding > _ROUNDING else 0.0
        if not (valid and math.isclose(proved, result.lower_bound, rel_tol=_SHARP + rounding, abs_tol=hidden)):
            return Check("shares", False, "the marginal risks behind them do not give the saved lower bound")
    if result.measure.homogeneous and not (
        _supports(result, problem, exposures) and _of_unheld(result, fresh, problem)
    ):
        return Check("shares", False, "the marginal risks behind them are not those of this portfolio")
    return Check("shares", True, "they follow from the weights and marginal risks")


def _of_unheld(result: Result, fresh: Result, problem: Problem) -> bool:
    """Whether the marginal risk of each asset that is not held lies between the slopes of the risk on either side.

    It adds nothing to the risk, but the risk by factor is fitted to it. The likeliest to be wrong are tried.
    """
    if problem.forms is None or result.status is not Status.CONVERGED:
        return True
    weights, marginal, scales = result.weights.to_numpy(), result.marginal.to_numpy(), scales_of(problem.market)
    size, here = np.abs(weights) @ scales, decompose(problem.market, weights, result.measure).risk
    excess = np.divide(
        marginal - fresh.marginal.to_numpy(), scales, where=(weights == 0) & (scales > 0), out=0 * scales
    )
    slack = (_SHARP + result.tol) * size + max(here - marginal @ weights, 0.0)
    for asset in np.argsort(-np.abs(excess))[: min(np.count_nonzero(excess), 5)]:
        for step in _PROBES:
            point = weights + np.eye(1, len(weights), asset)[0] * np.sign(excess[asset]) * step * size / scales[asset]
            if marginal @ point > decompose(problem.market, point, result.measure).risk + slack:
                return False
    return True


def _supports(result: Result, problem: Problem, exposures: Array) -> bool:
    """Whether the plane of the marginal risks lies below the risk, and meets it at the exposures to within the gap.

    It would cross the risk first on the side where it is steeper than a recomputed subgradient, so it is tried there.
    """
    market, shift = problem.market, (result.kappa or 0.0) * problem.limits.total(exposures)
    marginal, here = result.marginal.to_numpy(), decompose(market, exposures, result.measure)
    contributions = here.contributions.to_numpy()
    slack = _SHARP * np.abs(contributions).sum()
    promised = (here.risk + shift) * (1 - result.tol) if result.status is Status.CONVERGED else math.nan
    # The saved bound is for exposures whose scale was rounded otherwise, which counts where kappa dwarfs the risk.
    bound = result.lower_bound - _ROUNDING * abs(result.lower_bound)
    if marginal @ exposures + shift < np.fmax(bound, promised) - slack - 8 * EPSILON * abs(shift):
        return False
    excess = marginal * exposures - contributions
    if not (size := np.abs(excess).max()) > slack:
        return not math.isnan(size) or result.status is not Status.CONVERGED
    points = (exposures * (1 + step * excess / size) for step in _PROBES)
    return all(marginal @ point <= decompose(market, point, result.measure).risk + slack for point in points)
