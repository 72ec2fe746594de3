"""Rechecking a result against data, taking none of its figures on trust."""

import copy
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbcp.data.assets import Market, listed
from rbcp.data.moments import has_mean, moments_of, trusted_moments
from rbcp.data.scenarios import Scenarios, loss_matrix, scenarios_of
from rbcp.engine.limits import limits_of
from rbcp.engine.problem import check_budgets, check_signs
from rbcp.errors import DataWarning, InputError, Interrupted, NotConvergedError
from rbcp.results.result import Result, constraints_of
from rbcp.saved.digest import digest
from rbcp.saved.document import SavedResult, stated
from rbcp.solving.budgeting import solve
from rbcp.solving.decomposition import check_measure, decompose
from rbcp.support.arrays import Array
from rbcp.support.progress import Status

# The gap that the new solve aims at, and the loosest that still counts as a sharp test of the saved one.
_TIGHT, _SHARP = 1e-10, 1e-9
# Two evaluations of one figure differ by the order of their sums, and by the root searches within some measures.
_ROUNDING = 1e-11
_FEASIBILITY = 1e-9
# The relative moves of the exposures at which saved marginal risks are put to the test.
_PROBES = (1e-1, 1e-2, 1e-3, 1e-4)


class Check(NamedTuple):
    name: str
    holds: bool
    finding: str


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
    measure = check_measure(market, result.measure)
    market = _same_data(result, market)
    weights, budgets = result.weights.to_numpy(), check_budgets(result.budgets.to_numpy(), market.names)
    signs = np.where(weights < 0, -1.0, 1.0)
    checks = []
    if isinstance(result, SavedResult):
        signs = check_signs(result._document["settings"]["signs"], market.names)
        checks.append(Check("data", True, "its digest is the saved one"))
    held = budgets > 0
    if (wrong := ~np.isfinite(weights) | (np.sign(weights) != signs * held)).any():
        finding = f"those of {listed(market.names[wrong])} are not on the side that the signs and budgets ask for"
        return Verification(math.nan, math.nan, math.nan, (*checks, Check("weights", False, finding)))

    exposures = weights / np.exp(budgets[held] @ np.log(np.abs(weights[held])))
    upper = decompose(market, exposures, measure).risk
    fresh = _solve_again(result, market, budgets, signs)
    # A risk that is not homogeneous can be near zero or below, so its gap is taken against its homogeneous part.
    unit = upper if measure.homogeneous else upper - fresh.lower_bound + abs(fresh.marginal.to_numpy() @ exposures)
    gap = max((upper - fresh.lower_bound) / unit, 0.0)
    checks += [
        _check_sum(weights),
        *_check_constraints(result, market),
        _same("risk", result.risk, decompose(market, weights, measure).risk),
        _same("upper bound", result.upper_bound, upper),
        _check_lower_bound(result, fresh, unit),
        _check_shares(result, fresh, market, exposures),
        _check_gap(result, fresh, gap),
    ]
    return Verification(gap, fresh.lower_bound, upper, tuple(checks))


def _same_data(result: Result, market: Market) -> Market:
    """The market under the result's names, which a file such as ``.npy`` cannot hold."""
    saved, given = result.weights.index, market.names
    unnamed = any(list(map(str, names)) == list(map(str, range(len(names)))) for names in (saved, given))
    if len(saved) != len(given) or not (unnamed or list(map(str, saved)) == list(map(str, given))):
        raise InputError(f"This is not the result's data. The result is for {listed(saved)}, not {listed(given)}.")
    if isinstance(result, SavedResult) and result.digest != digest(market):
        advice = "A number, a row or a probability has changed, or the file was read with other options."
        if result.method == "sgd":
            advice += " If the estimate was made from a model, its gap was measured on a sample that was not kept."
        raise InputError(f"This is not the result's data: its digest differs. {advice}")
    if isinstance(market, Scenarios):
        matrix = copy.copy(loss_matrix(market))
        matrix.names = saved
        return scenarios_of(matrix)
    moments = moments_of(market)
    return trusted_moments(
        moments.covariance, moments.expected_returns if has_mean(moments) else None, saved, moments.dof
    )


def _solve_again(result: Result, market: Market, budgets: Array, signs: Array) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            arguments: dict[str, Any] = {"constraints": constraints_of(result), "signs": signs, "start": result}
            return solve(market, result.measure, budgets, tol=_TIGHT, **arguments)
        except NotConvergedError as stopped:
            # Its lower bound is valid wherever it stopped.
            if stopped.result is None or isinstance(stopped, Interrupted):
                raise
            return stopped.result


def _check_sum(weights: Array) -> Check:
    net, gross = weights.sum(), np.abs(weights).sum()
    return Check("weights", min(abs(abs(net) - 1), abs(gross - 1)) <= _ROUNDING * gross, f"they sum to {net:.12g}")


def _check_constraints(result: Result, market: Market) -> Iterator[Check]:
    weights = result.weights.to_numpy()
    limits = limits_of(constraints_of(result), market)
    if limits:
        rows = (limits.matrix @ weights - limits.bounds) / np.abs(limits.matrix).max(axis=1, initial=1.0)
        excesses = [*rows, *(limit.tangent(weights) @ weights for limit in limits.convex)]
        worst = int(np.argmax(excesses))
        label = [*limits.labels, *(limit.label for limit in limits.convex)][worst]
        holds = bool(excesses[worst] <= _FEASIBILITY)
        yield Check("constraints", holds, "all are met" if holds else f"{label} is missed by {excesses[worst]:.1e}")


def _same(name: str, saved: float, recomputed: float) -> Check:
    holds = abs(saved - recomputed) <= _SHARP * abs(recomputed)
    return Check(name, holds, f"saved {saved:.12g}, recomputed {recomputed:.12g}")


def _check_lower_bound(result: Result, fresh: Result, unit: float) -> Check:
    """No lower bound may exceed a value that a portfolio attains. A run that was stopped early may have none."""
    holds = not result.lower_bound > fresh.upper_bound + _SHARP * unit
    return Check("lower bound", holds, f"saved {result.lower_bound:.12g}, proved anew {fresh.lower_bound:.12g}")


def _check_gap(result: Result, fresh: Result, gap: float) -> Check:
    if result.status is Status.CONVERGED:
        claimed = result.gap if result.gap <= result.tol else result.tol
    else:
        claimed = result.gap if math.isfinite(result.gap) else math.inf
    holds = gap <= claimed + min(fresh.gap, _SHARP) + _ROUNDING
    return Check("gap", holds, f"saved {result.gap:.1e} ({result.status}), recomputed {gap:.1e}")


def _check_shares(result: Result, fresh: Result, market: Market, exposures: Array) -> Check:
    """The shares must follow from the marginal risks, and those must be able to pass for a subgradient."""
    if isinstance(result, SavedResult):
        for key in ("shares", "contributions"):
            saved = stated(result._document, key, result.weights.index)
            if not np.allclose(saved, getattr(result, key), rtol=1e-9, atol=0, equal_nan=True):
                return Check("shares", False, f"the saved {key} do not follow from the weights and marginal risks")
    if result.status is Status.CONVERGED and result.measure.homogeneous and not constraints_of(result):
        held = fresh.budgets.to_numpy() > 0
        budgets, slopes = fresh.budgets.to_numpy()[held], (result.marginal.to_numpy() * np.sign(exposures))[held]
        proved = math.exp(budgets @ np.log(slopes / budgets)) if (slopes > 0).all() else 0.0
        valid = result.marginal.to_numpy() @ fresh.weights.to_numpy() <= fresh.risk * (1 + _SHARP)
        if not (valid and math.isclose(proved, result.lower_bound, rel_tol=_SHARP)):
            return Check("shares", False, "the marginal risks behind them do not give the saved lower bound")
    if result.measure.homogeneous and not _supports(result, market, exposures):
        return Check("shares", False, "the marginal risks behind them are not those of this portfolio")
    return Check("shares", True, "they follow from the weights and marginal risks")


def _supports(result: Result, market: Market, exposures: Array) -> bool:
    """Whether the plane of the marginal risks lies below the risk, and meets it at the exposures to within the gap.

    It would cross the risk first on the side where it is steeper than a recomputed subgradient, so it is tried there.
    """
    marginal, here = result.marginal.to_numpy(), decompose(market, exposures, result.measure)
    contributions = here.contributions.to_numpy()
    slack = _SHARP * np.abs(contributions).sum()
    promised = here.risk * (1 - result.tol) if result.status is Status.CONVERGED else math.nan
    if marginal @ exposures < np.fmax(result.lower_bound, promised) - slack:
        return False
    excess = marginal * exposures - contributions
    if not (size := np.abs(excess).max()) > slack:
        return not math.isnan(size) or result.status is not Status.CONVERGED
    points = (exposures * (1 + step * excess / size) for step in _PROBES)
    return all(marginal @ point <= decompose(market, point, result.measure).risk + slack for point in points)
