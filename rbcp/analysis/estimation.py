"""``standard_errors``: solve, then choose between the limit theorems and the bootstrap."""

import math
from collections.abc import Sequence
from functools import partial

from rbcp.analysis.bootstrap import bootstrap_covariance
from rbcp.analysis.error_bars import StandardErrors, errors_of
from rbcp.analysis.sandwich import default_block, dependent_covariance, independent_covariance, response
from rbcp.analysis.scores import Linearisation, linearise_shortfall, linearise_volatility, residual_covariance
from rbcp.analysis.smoothed_scores import linearise_smoothed
from rbcp.data.assets import ByAsset, Market
from rbcp.data.checks import check_count
from rbcp.data.moments import Moments
from rbcp.data.scenarios import Scenarios, stresses_of
from rbcp.engine.limits import Constraint
from rbcp.errors import InputError, warn
from rbcp.results.result import Result, stated_of
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.risk.shortfall import ExpectedShortfall
from rbcp.risk.smoothed import SmoothedShortfall
from rbcp.risk.volatility import Volatility
from rbcp.solving.budgeting import solve
from rbcp.solving.decomposition import check_measure
from rbcp.support.arrays import Array
from rbcp.support.threads import single_threaded_blas

_RESAMPLES = 200


def standard_errors(
    market: Market,
    measure: RiskMeasure | None = None,
    budgets: ByAsset | None = None,
    *,
    signs: ByAsset | None = None,
    constraints: Sequence[Constraint] = (),
    proportional: bool = False,
    normalise: str = "net",
    dependent: bool = False,
    block: int | None = None,
    resamples: int | None = None,
    observations: int | None = None,
    seed: int = 0,
) -> StandardErrors:
    """How far each weight of ``solve(market, measure, budgets)`` could move with another sample.

    Expected Shortfall, smoothed or not, and volatility have a central limit theorem (Asimit et al.), which costs one
    solve. Any other measure is bootstrapped, and so is a problem with constraints, gross weights, or budgets that
    are not the assets' own. Stresses are no draws, so they stay as they are in every resample.

    Args:
        market, measure, budgets, signs, constraints, proportional, normalise: as for ``solve``.
        dependent: the rows are a history in order of time, not independent draws. Drawdowns imply it.
        block: how many consecutive rows depend on each other; by default chosen from the data.
        resamples: the size of the bootstrap, by default 200. Giving it bootstraps any measure.
        observations: for ``Moments`` only, the number of independent returns behind the covariance.
        seed: the seed of the bootstrap.

    >>> import rbcp
    >>> errors = rbcp.standard_errors(rbcp.Moments(covariance=[[1.0, 0.0], [0.0, 1.0]]), observations=100)
    >>> errors.round(6).tolist(), errors.scenarios_needed(0.01)
    ([0.025, 0.025], 2401)
    """
    measure = check_measure(market, measure)
    check_count(seed, "seed", 0)
    solve_like = partial(
        solve,
        measure=measure,
        budgets=budgets,
        signs=signs,
        constraints=constraints,
        proportional=proportional,
        normalise=normalise,
    )
    if isinstance(market, Moments):
        _check_moments(market, measure, observations, bool(dependent or block or resamples or constraints))
        result, count = solve_like(market), check_count(observations, "observations")
        _check_moments(market, measure, observations, _needs_bootstrap(result))
        covariance = _elliptical_covariance(market, result) / count
        return errors_of(result.weights, covariance, method="asymptotic", observations=count, block=1, _path=False)
    assert isinstance(market, Scenarios)
    stresses, whole = stresses_of(market), market
    market = market if stresses is None else stresses.unstressed
    count = market.shape[0]
    _check_sampling(count, block, resamples, observations)
    if block is None and Traits(measure).path:
        block = math.ceil(count ** (2 / 3))  # A drawdown outlasts the correlation of the returns.
    result = solve_like(whole)

    def again(resample: Scenarios) -> Result:
        if stresses is not None:
            # A resample is given as losses.
            resample = resample.with_stress(dict((-stresses.returns).iterrows()), stresses.probabilities)
        return solve_like(resample, start=result, tol=1e-8)

    with single_threaded_blas():
        # A constraint that is slack here may bind in another sample, which only the bootstrap sees.
        linearisation = (
            None if resamples or constraints or stresses or _needs_bootstrap(result) else _linearise(market, result)
        )
        if linearisation is None:
            block = block or (default_block(count) if dependent else 1)
            covariance = bootstrap_covariance(market, again, block, resamples or _RESAMPLES, seed)
        elif dependent or block:
            covariance, block = dependent_covariance(market, result, linearisation, block)
        else:
            covariance, block = independent_covariance(market, result, linearisation), 1
    if Traits(measure).path:
        warn("One path has few separate drawdowns, so these standard errors are rough, and depend on block=.")
    method = "bootstrap" if linearisation is None else "asymptotic"
    return errors_of(
        result.weights, covariance, method=method, observations=count, block=block, _path=Traits(measure).path
    )


def _needs_bootstrap(result: Result) -> bool:
    """The limit theorems are for budgets by asset, and for weights that sum to 1."""
    return bool(result.budgets.isna().any()) or stated_of(result).normalise != "net"


def _linearise(market: Scenarios, result: Result) -> Linearisation | None:
    weights, measure = result.weights.to_numpy(), result.measure
    if type(measure) is Volatility:
        return linearise_volatility(market, weights)
    if type(measure) is ExpectedShortfall:
        return linearise_shortfall(market, weights, measure.level)
    if type(measure) is SmoothedShortfall:
        return linearise_smoothed(market, weights, measure)
    return None


def _elliptical_covariance(market: Moments, result: Result) -> Array:
    """For one observation. The scores' covariance is the assets' own, times the kurtosis over 3."""
    weights, covariance, dof = result.weights.to_numpy(), market.covariance, market.dof
    slopes = response(result, residual_covariance(covariance, weights) / result.risk)
    return (1.0 if dof is None else (dof - 2) / (dof - 4)) * slopes @ covariance @ slopes.T


def _check_moments(market: Moments, measure: RiskMeasure, observations: int | None, needs_rows: bool) -> None:
    if needs_rows or type(measure) is not Volatility:
        raise InputError(
            "Moments give standard errors only for Volatility, from independent returns and without constraints, "
            "gross weights or budgets on factors or least-risk groups. Pass the returns themselves, as Scenarios."
        )
    if observations is None:
        raise InputError("Moments do not say how large their sample was. Give observations=, or pass Scenarios.")
    if market.dof is not None and market.dof <= 4:
        raise InputError(f"With dof={market.dof:g} a sample covariance has no finite standard error: it needs dof > 4.")


def _check_sampling(count: int, block: int | None, resamples: int | None, observations: int | None) -> None:
    if observations is not None:
        raise InputError("observations= is for Moments. For another size of sample, see scenarios_needed().")
    if count < 10:
        raise InputError(f"{count} scenarios are too few for standard errors. Use at least 10, and better hundreds.")
    if block is not None and check_count(block, "block") > count // 2:
        raise InputError(f"block is {block}, but {count} rows must hold at least two blocks. Use a shorter one.")
    if resamples is not None:
        check_count(resamples, "resamples", 10)
