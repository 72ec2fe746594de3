"""Mandates at the edge of rounding, or of the positions that are sought."""

import numpy as np
import pytest

import rbcp
from rbcp import portfolios

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

FREE = {"order": 1, "bound": np.inf, "long_only": False}


def draws(seed):
    return np.random.default_rng(seed).normal(5e-4, [0.005, 0.01, 0.015], (120, 3))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("as_moments", [False, True])
def test_what_demeaning_leaves_of_the_means_steers_nothing(seed, as_moments):
    returns = draws(seed) - draws(seed).mean(axis=0)
    market = rbcp.Scenarios(returns=returns)
    if as_moments:
        market = rbcp.Moments(covariance=np.cov(returns.T), mean=returns.mean(axis=0))
    floored = rbcp.solve(market, "volatility", constraints=[rbcp.MinReturn(0)])
    assert floored.shares.tolist() == pytest.approx([1 / 3] * 3, abs=1e-4)
    nearest = portfolios.tracking_error(market, [0.5, 0.3, 0.2], 1e-3)
    assert nearest.weights.tolist() == pytest.approx([0.5, 0.3, 0.2])
    with pytest.raises(rbcp.InputError, match="no path"):
        portfolios.risk_budgeting_path(market, "volatility")


@pytest.mark.parametrize("measure", ["es", "mad", "volatility", "semi-deviation"])
def test_one_asset_meets_a_cap_at_its_own_risk(measure):
    for seed in range(10):
        market = rbcp.Scenarios(returns=np.random.default_rng(seed).normal(0, 0.01, (200, 1)))
        cap = rbcp.MaxRisk(measure, rbcp.decompose(market, [1], measure).risk)
        assert rbcp.solve(market, measure, constraints=[cap]).weights.tolist() == [1]


def test_a_risk_that_is_flat_along_a_repeated_asset_has_a_minimum():
    def least(returns, benchmark):
        cap = rbcp.MaxTrackingError(benchmark, 1e-3)
        return portfolios.generalised_mean(rbcp.Scenarios(returns=returns), "es", constraints=[cap], **FREE)

    for seed in range(25):
        returns = draws(seed) - 5e-4
        twice, once = least(returns[:, [0, 1, 2, 0]], [0.25] * 4), least(returns, [0.5, 0.25, 0.25])
        assert twice.risk == pytest.approx(once.risk, rel=3e-9)


def test_the_reach_of_the_search_is_not_taken_for_a_conflict():
    market, floor = rbcp.Scenarios(returns=draws(0)), rbcp.WeightBounds(lower={0: 150})
    with pytest.raises(rbcp.InfeasibleError, match="beyond 100 times"):
        portfolios.generalised_mean(market, constraints=[floor], **FREE)
    with pytest.raises(rbcp.InfeasibleError) as refused:
        rbcp.solve(market, signs=[1, -1, 1], constraints=[floor, rbcp.MaxGross(200)])
    assert len(refused.value.conflict) == 2
    assert refused.value.nearest == pytest.approx(150 + 149)


def test_a_short_bound_is_blamed_on_the_long_only_domain():
    with pytest.raises(rbcp.InfeasibleError, match="cannot be negative"):
        portfolios.minimum_risk(rbcp.Scenarios(returns=draws(0)), constraints=[rbcp.WeightBounds(upper={0: -0.1})])
