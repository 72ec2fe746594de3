"""Rechecking a result against data, taking none of its figures on trust."""

import copy
import math
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import Market, listed
from rbcp.data.moments import has_mean, moments_of, trusted_moments
from rbcp.data.scenarios import Scenarios, loss_matrix, scenarios_of, stresses_of
from rbcp.engine.attempts import persevere
from rbcp.engine.problem import Problem, RiskNotPositive, Settings, check_signs
from rbcp.engine.proportional import proved
from rbcp.engine.shifted import shifted
from rbcp.errors import DataWarning, InputError, Interrupted, NotConvergedError
from rbcp.results.result import Result, constraints_of, market_of, stated_of
from rbcp.results.stated import sides_of
from rbcp.saved.checks import Check as Check  # Pickles name it here.
from rbcp.saved.checks import (
    Proof,
    blur_of,
    check_budgets,
    check_constraints,
    check_derived,
    check_gap,
    check_kappa,
    check_lower_bound,
    check_same,
    check_shares,
    check_sum,
    rounding_of,
    trespass,
)
from rbcp.saved.digest import digest
from rbcp.saved.document import SavedResult, document_of, saved_stresses
from rbcp.solving.budgeting import solve
from rbcp.solving.decomposition import check_measure, decompose
from rbcp.solving.stating import state_problem
from rbcp.support.arrays import Array
from rbcp.support.progress import Status
from rbcp.support.threads import single_threaded_blas

# The gap that the new solve aims at.
_TIGHT = 1e-10


@dataclass(frozen=True, repr=False)
class Verification:
    """What ``verify`` found. It is true if every check holds. The bounds and the gap are the new ones."""

    gap: float
    lower_bound: float
    upper_bound: float
    _checks: tuple[Check, ...]

    @property
    def verified(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> tuple[str, ...]:
        """The findings of the checks that do not hold."""
        return tuple(f"{check.name}: {check.finding}" for check in self._checks if not check.holds)

    def to_frame(self) -> pd.DataFrame:
        """One row a check."""
        return pd.DataFrame(self._checks, columns=["check", "holds", "finding"]).set_index("check")

    def __bool__(self) -> bool:
        return self.verified

    def __repr__(self) -> str:
        return f"Verified, with a gap of {self.gap:.1e}" if self else f"Not verified: {'; '.join(self.failures)}"


def verify(result: Result, market: Market) -> Verification:
    """Recheck a result, saved or fresh, against the data that it is said to solve.

    The upper bound is recomputed from the weights. The lower bound comes from a new, tight solve that starts
    from them. The saved gap holds if the new one is no larger, give or take the gap of the new solve.

    Raises:
        InputError: the data is not that of the result, or the result has no certificate to recheck.
    """
    if not isinstance(result, Result):
        raise InputError(f"verify takes a result, not {type(result).__name__}. Read a file with rbcp.load_result.")
    if result.status is Status.ROOT:
        raise InputError("A root has no certificate to recheck. To see its risk shares, use decompose.")
    check_measure(market, result.measure)
    with warnings.catch_warnings():
        # The solve gave its warnings once.
        warnings.simplefilter("ignore", DataWarning)
        return _verify(result, _same_data(result, market))


def _verify(result: Result, market: Market) -> Verification:
    measure, weights, asked = result.measure, result.weights.to_numpy(), stated_of(result)
    arguments = _arguments(result)
    problem = state_problem(market, measure, arguments["budgets"], arguments["signs"], constraints_of(result), asked)
    stresses = _stresses(result)
    added = "" if stresses is None else f", with the result's stresses {listed(stresses[0].index)}"
    checks = [Check("data", True, f"its digest is the saved one{added}")] * isinstance(result, SavedResult)
    if (fault := _misplaced(problem, weights)) is not None:
        return Verification(math.nan, math.nan, math.nan, (*checks, Check("weights", False, fault)))

    exposures = weights / problem.level(weights)
    risk, total, kappa = (
        decompose(market, exposures, measure).risk,
        problem.limits.total(exposures),
        result.kappa or 0.0,
    )
    upper, fresh = risk + kappa * total, _solve_again(result, market, arguments)
    outside = trespass(fresh.weights.to_numpy(), problem.limits)
    proof = Proof(fresh.lower_bound, fresh.upper_bound, fresh.gap, sum(map(abs, fresh.multipliers.values())), outside)
    if kappa != (fresh.kappa or 0.0):
        proof = _prove_with(problem, kappa, exposures, upper)
    # A risk that is not homogeneous can be near zero or below, so its gap is taken against its homogeneous part.
    unit = upper if measure.homogeneous else upper - fresh.lower_bound + abs(fresh.marginal.to_numpy() @ exposures)
    gap, here = max((upper - proof.lower_bound) / unit, 0.0), decompose(market, weights, measure)
    rounding, size = rounding_of(problem, exposures, unit, kappa), max(abs(upper), unit)
    price = proof.price * total / unit
    # What the new weights gain by a trace outside the limits is no fault of the saved ones.
    gained = price * proof.trespass

    def at_kappa_of(other: Result) -> list[Check]:
        beyond = trespass(other.weights.to_numpy(), problem.limits)
        return [*check_kappa(result, other, proof, risk + (other.kappa or 0.0) * total, total, beyond)]

    of_kappa = at_kappa_of(fresh)
    if asked.proportional and result.tol > _TIGHT and not all(check.holds for check in of_kappa):
        # Where the multipliers follow kappa closely, a search at the saved tol ends well short of a tighter one.
        again = at_kappa_of(_best_effort(result, market, arguments | {"tol": result.tol}))
        of_kappa = again if all(check.holds for check in again) else of_kappa
    checks += [
        check_sum(weights, asked.normalise, limited=bool(problem.limits)),
        *check_budgets(result, problem),
        *check_constraints(weights, problem.limits),
        check_same("risk", result.risk, here.risk, rounding_of(problem, exposures, size)),
        check_same("upper bound", result.upper_bound, upper, rounding_of(problem, exposures, size, kappa)),
        check_lower_bound(result, proof, unit, rounding + gained),
        check_shares(result, fresh, problem, exposures, rounding),
        check_gap(result, proof, gap, price, rounding, gained + blur_of(problem, fresh)),
        *of_kappa,
        *check_derived(result, here),
    ]
    return Verification(gap, proof.lower_bound, upper, tuple(checks))


def _arguments(result: Result) -> dict[str, Any]:
    """Those of ``solve`` that state the mandate."""
    asked, names = stated_of(result), result.weights.index
    signs: Any = asked.signs or sides_of(asked, result.weights)
    if isinstance(result, SavedResult) and asked.signs is None:
        # The weights of a file are under test, so they cannot vouch for their own sides.
        signs = check_signs(document_of(result)["settings"]["signs"], names)
    budgets = result.budgets.to_numpy() if asked.budgets is None else asked.budgets
    form = {"proportional": asked.proportional, "normalise": asked.normalise}
    return form | {"budgets": budgets, "signs": signs, "constraints": constraints_of(result)}


def _misplaced(problem: Problem, weights: Array) -> str | None:
    """What is wrong with weights that have no place under the logarithm."""
    wrong = ~np.isfinite(weights)
    if not problem.free:
        # A member of a group, or an asset under factor budgets, need not be held.
        wrong |= (np.sign(weights) != problem.sides) & ((weights != 0) | (problem.forms is None))
    if wrong.any():
        return f"those of {listed(problem.market.names[wrong])} are not on the side that the signs and budgets ask for"
    return None if problem.level(weights) > 0 else "a group or a factor with a budget has no positive exposure"


def _same_data(result: Result, market: Market) -> Market:
    """The market under the result's names, which a file such as ``.npy`` cannot hold, and with its stresses."""
    saved, given = result.weights.index, market.names
    unnamed = any(list(map(str, names)) == list(map(str, range(len(names)))) for names in (saved, given))
    if len(saved) != len(given) or not (unnamed or list(map(str, saved)) == list(map(str, given))):
        raise InputError(f"This is not the result's data. The result is for {listed(saved)}, not {listed(given)}.")
    if isinstance(market, Scenarios):
        matrix, stressed = copy.copy(loss_matrix(market)), stresses_of(market) is not None
        matrix.names = saved
        market = scenarios_of(matrix)
        if not stressed and (stresses := _stresses(result)) is not None:
            market = market.with_stress(dict((-matrix.sign * stresses[0]).iterrows()), stresses[1])
    else:
        moments = moments_of(market)
        mean = moments.expected_returns if has_mean(moments) else None
        market = trusted_moments(moments.covariance, mean, saved, moments.dof)
    if isinstance(result, SavedResult) and result.digest != digest(market):
        advice = "A number, a row or a probability has changed, or the file was read with other options."
        if result.method == "sgd":
            advice += " If the estimate was made from a model, its gap was measured on a sample that was not kept."
        raise InputError(f"This is not the result's data: its digest differs. {advice}")
    return market


def _stresses(result: Result) -> tuple[pd.DataFrame, pd.Series] | None:
    if isinstance(result, SavedResult):
        return saved_stresses(document_of(result), result.weights.index)
    stresses = stresses_of(market_of(result))
    return None if stresses is None else stresses[1:]


def _solve_again(result: Result, market: Market, arguments: dict[str, Any]) -> Result:
    fresh = _best_effort(result, market, arguments | {"tol": _TIGHT, "start": result})
    if _TIGHT < result.tol < min(fresh.gap, 1.0):
        # Near rounding, a solve can end further off when more is asked of it.
        fresh = min(fresh, _best_effort(result, market, arguments | {"tol": result.tol}), key=lambda each: each.gap)
    return fresh


def _best_effort(result: Result, market: Market, arguments: dict[str, Any]) -> Result:
    try:
        return solve(market, result.measure, **arguments)
    except NotConvergedError as stopped:
        # Its lower bound is valid wherever it stopped.
        if stopped.result is None or isinstance(stopped, Interrupted):
            raise
        return stopped.result


def _prove_with(problem: Problem, kappa: float, exposures: Array, upper: float) -> Proof:
    """Bounds for the saved ``kappa``. Those of a new solve are for its own, which differs in the last digits."""
    from rbcp.engine.cutting_planes import Tuned

    try:
        with single_threaded_blas():
            settings = Settings("auto", _TIGHT, None, exposures, None, time.perf_counter())
            solution = persevere(Tuned()._run, shifted(problem, kappa, exposures), settings)
    except RiskNotPositive:
        return Proof(-math.inf, -math.inf, 0.0)
    if solution.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    found, limits = solution.exposures, problem.limits
    outside = 0.0 if found is None or limits.cancels(found) else trespass(found / limits.total(found), limits)
    price = sum(map(abs, solution.multipliers.values()))
    proof = Proof(solution.lower_bound, solution.risk, solution.gap, price, outside)
    if solution.pull is None:
        return proof
    own = proved(problem, replace(solution, exposures=exposures, risk=upper, kappa=kappa), solution)
    return proof._replace(kappa=solution.pull.bound, gap_at_kappa=own.gap)
