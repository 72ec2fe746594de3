"""Assets whose sizes are many orders apart. The references are found in units of each asset's risk."""

import numpy as np
import pytest
from scipy import optimize

import rbcp
from rbcp import portfolios

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

SIZES = [[1e-2, 1e4, 1e8], [1e-2, 1e10, 1e11], [1e-13, 1e-3, 1e-2], [1e-2, 1e-2, 1e13]]


def standard(seed):
    rng = np.random.default_rng(seed)
    losses = rng.normal(size=(60, 3)) + rng.normal(size=(60, 1)) * rng.normal(size=3)
    return losses - losses.mean(axis=0)


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("seed", range(3))
def test_the_least_shortfall_on_free_sides_is_that_of_the_linear_programme(seed, sizes):
    losses, capital = standard(seed), min(sizes) / np.array(sizes)
    found = optimize.linprog(
        np.r_[0, 0, 0, 1, np.full(60, 1 / 6)],
        np.c_[losses, -np.ones(60), -np.eye(60)],
        np.zeros(60),
        [np.r_[capital, np.zeros(61)]],
        [1],
        [(None, None)] * 4 + [(0, None)] * 60,
    )
    market, measure = rbcp.Scenarios(losses=losses * sizes), rbcp.ExpectedShortfall(0.9).centred()
    least = portfolios.generalised_mean(market, measure, order=1, bound=np.inf, long_only=False)
    assert least.risk == pytest.approx(found.fun * min(sizes) / (found.x[:3] @ capital), rel=2e-9, abs=0)


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("seed", range(3))
def test_the_least_volatility_on_free_sides_is_the_closed_form(seed, sizes):
    losses, capital = standard(seed), min(sizes) / np.array(sizes)
    expected = min(sizes) / np.sqrt(capital @ np.linalg.solve(losses.T @ losses / 60, capital))
    market = rbcp.Scenarios(losses=losses * sizes)
    least = portfolios.generalised_mean(market, "volatility", order=1, bound=np.inf, long_only=False)
    assert least.risk == pytest.approx(expected, rel=2e-9, abs=0)


def independent(sizes):
    """With Sharpe ratios of 0.1, 0.3 and 0.4."""
    return rbcp.Moments(covariance=np.diag(np.square(sizes)), mean=np.multiply(sizes, [0.1, 0.3, 0.4]))


@pytest.mark.parametrize("sizes", [[1e-2, 1e8, 1e10], [1e-13, 1e-3, 1e-2]])
def test_the_frontier_holds_a_trace_of_each_huge_asset(sizes):
    """The capital is all but wholly in the first. The others add 0.5 of return for each unit of their joint risk."""
    market, small = independent(sizes), sizes[0]
    expected = np.array([1, 0.6 * np.sqrt(3), 0.8 * np.sqrt(3)])
    chosen = [
        portfolios.mean_variance(market, max_volatility=2 * small),
        portfolios.mean_variance(market, min_return=(0.1 + 0.5 * np.sqrt(3)) * small),
        portfolios.tracking_error(market, [1, 0, 0], np.sqrt(3) * small),
    ]
    for portfolio in chosen:
        assert portfolio.weights.to_numpy() * sizes / small == pytest.approx(expected, rel=2e-4)
        assert portfolio.risk == pytest.approx(2 * small, rel=2e-8, abs=0)


@pytest.mark.parametrize("sizes", SIZES)
def test_the_tangency_portfolio_takes_risks_in_proportion_to_the_ratios(sizes):
    risks = portfolios.maximum_sharpe(independent(sizes)).weights.to_numpy() * sizes
    assert risks / risks[0] == pytest.approx([1, 3, 4], rel=1e-4)


def test_a_tiny_asset_can_be_the_only_one_that_beats_the_rate():
    market = rbcp.Moments(covariance=np.diag([25e-26, 1e-4]), mean=[8e-15, -7e-4])
    assert portfolios.maximum_sharpe(market).weights.tolist() == [1.0, 0.0]


@pytest.mark.parametrize("sizes", [[1e-2, 1e-2, 1e10], [1e-2, 1e7, 1e9]])
@pytest.mark.parametrize("part", [0.5, 0.99])
@pytest.mark.parametrize("function", [rbcp.solve, portfolios.minimum_risk])
def test_the_nearest_cap_is_the_least_volatility(function, part, sizes):
    losses = standard(0) * [1, -1, -1]
    capital = min(sizes) / np.array(sizes)
    root = np.linalg.cholesky(losses.T @ losses / 60)
    risks = optimize.nnls(root.T, np.linalg.solve(root, capital))[0]
    least = min(sizes) * np.linalg.norm(risks @ root) / (risks @ capital)
    with pytest.raises(rbcp.InfeasibleError) as refusal:
        function(
            rbcp.Scenarios(losses=losses * sizes), "es:0.9", constraints=[rbcp.MaxRisk("volatility", part * least)]
        )
    assert refusal.value.nearest == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("optimiser", [rbcp.solve, portfolios.maximum_sharpe])
def test_a_cap_that_the_covariance_cannot_resolve_is_noted(optimiser, recwarn):
    """The first two assets differ by 1e-9 of their size, of which their covariance keeps nothing."""
    shocks = np.random.default_rng(0).normal(size=(200, 3))
    losses = 1e5 * np.c_[shocks[:, 0], 1.5 * shocks[:, 0] + 1e-9 * shocks[:, 1], shocks[:, 2], 0.5 * shocks[:, 0]]
    cap = rbcp.MaxTrackingError([0.1, 0.3, 0.3, 0.3], 1e-6)
    with pytest.warns(rbcp.DataWarning, match="as far as the covariance can tell") as caught:
        found = optimiser(rbcp.Moments(covariance=np.cov(losses.T, ddof=0), mean=[1, 3, 1, 1]), constraints=[cap])
    stated = float(str(caught[0].message).split("up to ")[1].split(". ")[0])
    assert 1e-6 < (losses @ (found.weights - [0.1, 0.3, 0.3, 0.3])).std() < stated
    optimiser(rbcp.Moments(covariance=np.diag([1.0, 2, 3, 4]) * 1e10, mean=[1, 3, 1, 1]), constraints=[cap])
    assert not recwarn
