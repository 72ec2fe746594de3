"""Portfolios of the mean and the variance, against conic programmes, on plain and on awkward markets."""

import cvxpy as cp
import numpy as np
import pytest

import rbcp
from rbcp import portfolios
from rbcp.engine.invested.programme import Guess
from tests.mandate.conic import (
    conic_constraints,
    conic_minimum,
    conic_risk,
    random_constraints,
    random_returns,
    worst_violation,
)

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

PLAIN = random_returns(4)
MARKETS = {
    "plain": PLAIN,
    "hedged": random_returns(5, hedged=True),
    "twins": np.column_stack([PLAIN, PLAIN[:, 2]]),
    "cash": np.column_stack([PLAIN, np.zeros(len(PLAIN))]),
    "bills": PLAIN * [1, 1, 1e-3, 1, 1, 5],
    "few rows": random_returns(6, assets=16, rows=12),
}


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("kind", ["none", "linear", "convex"])
def test_each_objective_agrees_with_a_conic_solver(name, kind):
    returns = MARKETS[name]
    market, assets = rbcp.Scenarios(returns=returns), returns.shape[1]
    cap = rbcp.ExpectedShortfall(0.8) if kind == "convex" else None
    constraints = [] if kind == "none" else random_constraints(7, returns, cap)
    weights = cp.Variable(assets, nonneg=True)
    stated = conic_constraints(constraints, returns, weights)
    invested, mean = [*stated, cp.sum(weights) == 1], 100 * returns.mean(axis=0) @ weights
    volatility = conic_risk(rbcp.Volatility(), 100 * returns @ weights)[0]

    def assert_optimal(found, objective, further=()):
        assert worst_violation(constraints, returns, found.weights) <= 1e-9
        assert found.gap <= 1e-9
        least = conic_minimum(objective, [*invested, *further])
        weights.value = found.weights.to_numpy()
        assert objective.value == pytest.approx(least, abs=1e-7)
        assert all(side.violation() <= 1e-7 for side in further)
        return found

    least = assert_optimal(portfolios.minimum_variance(market, constraints=constraints), volatility)
    found = portfolios.mean_variance(market, risk_aversion=20, constraints=constraints)
    assert_optimal(found, 0.1 * cp.square(volatility) - mean)
    cap = least.risk + 0.001
    found = portfolios.mean_variance(market, max_volatility=cap, constraints=constraints)
    assert_optimal(found, -mean, [volatility <= 100 * cap])
    error = conic_risk(rbcp.Volatility(), 100 * returns @ (weights - least.weights.to_numpy()))[0]
    assert_optimal(portfolios.tracking_error(market, least, 0.001, constraints=constraints), -mean, [error <= 0.1])
    found = portfolios.maximum_sharpe(market, risk_free=1e-4, constraints=constraints)
    ratio = (market.expected_returns @ found.weights - 1e-4) / found.risk
    assert ratio == pytest.approx(1 / conic_minimum(volatility, [*stated, mean - 0.01 * cp.sum(weights) == 1]), 1e-7)
    assert worst_violation(constraints, returns, found.weights) <= 1e-9


@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_units_do_not_matter(unit):
    def weights(unit):
        market = rbcp.Scenarios(returns=unit * PLAIN)
        found = [
            portfolios.minimum_variance(market),
            portfolios.maximum_sharpe(market),
            portfolios.mean_variance(market, risk_aversion=10 / unit),
            portfolios.mean_variance(market, max_volatility=0.016 * unit),
            portfolios.minimum_risk(market),
        ]
        return np.array([portfolio.weights for portfolio in found])

    assert weights(unit) == pytest.approx(weights(1), abs=1e-9)


def test_one_asset_takes_everything():
    market = rbcp.Scenarios(returns=PLAIN[:, :1])
    for build in (portfolios.minimum_variance, portfolios.maximum_sharpe, portfolios.minimum_risk):
        assert build(market).weights.tolist() == [1]
    assert portfolios.minimum_risk(market, rbcp.EVaR(0.7)).weights.tolist() == [1]


def test_a_cap_that_is_slack_gives_the_steadiest_of_the_best_assets():
    market = rbcp.Moments(covariance=np.diag([0.01, 0.04, 0.01]), mean=[0.1, 0.1, 0.02])
    found = portfolios.mean_variance(market, max_volatility=1)
    assert found.weights.tolist() == pytest.approx([0.8, 0.2, 0], abs=1e-12)
    assert not found.multipliers


@pytest.mark.parametrize("part", [0.5, 1 - 1e-7])
def test_a_cap_below_the_least_volatility_names_that(part):
    market = rbcp.Scenarios(returns=PLAIN)
    least = portfolios.minimum_variance(market).risk
    with pytest.raises(rbcp.InfeasibleError) as caught:
        portfolios.mean_variance(market, max_volatility=part * least)
    assert caught.value.nearest == pytest.approx(least, rel=1e-9)


def test_a_return_above_the_best_names_that():
    with pytest.raises(rbcp.InfeasibleError) as caught:
        portfolios.mean_variance(rbcp.Scenarios(returns=PLAIN), min_return=0.1)
    assert caught.value.nearest == pytest.approx(PLAIN.mean(axis=0).max())


@pytest.mark.parametrize(("risk_free", "message"), [(0.2, "not positive"), (0.0, "without any volatility")])
def test_no_highest_sharpe_ratio(risk_free, message):
    with pytest.raises(rbcp.NoSolutionError, match=message):
        portfolios.maximum_sharpe(rbcp.Moments(covariance=np.diag([0.04, 0]), mean=[0.1, 0.01]), risk_free=risk_free)


def test_bad_arguments():
    market, bare = rbcp.Scenarios(returns=PLAIN), rbcp.Moments(covariance=np.eye(2))
    for call, message in [
        (lambda: portfolios.mean_variance(market), "exactly one"),
        (lambda: portfolios.mean_variance(market, risk_aversion=1, min_return=0), "exactly one"),
        (lambda: portfolios.mean_variance(market, risk_aversion=-1), "must not be negative"),
        (lambda: portfolios.mean_variance(market, max_volatility="10%"), "max_volatility must be a finite"),
        (lambda: portfolios.tracking_error(market, [10, 20, 30, 10, 20, 10], 0.01), "sum to 100"),
        (lambda: portfolios.maximum_sharpe(bare), "needs expected returns"),
        (lambda: portfolios.minimum_variance(PLAIN), "Scenarios or Moments"),
    ]:
        with pytest.raises(rbcp.InputError, match=message):
            call()


@pytest.mark.parametrize("size", [1e6, 1e10, 1e14])
def test_the_tangency_portfolio_is_found_beside_an_asset_that_dwarfs_it(size):
    volatilities, ratios = np.array([0.01, 0.02, size]), np.array([0.5, 0.3, 1e-3])
    market = rbcp.Moments(covariance=np.diag(volatilities**2), mean=ratios * volatilities)
    result = portfolios.maximum_sharpe(market)
    # Of independent assets, the squared ratios add up.
    assert result.weights @ market.expected_returns / result.risk == pytest.approx(np.linalg.norm(ratios), rel=1e-9)


@pytest.mark.parametrize("size", [1e6, 1e10, 1e14])
def test_a_mild_aversion_buys_an_asset_that_dwarfs_the_others(size):
    market = rbcp.Moments(covariance=np.diag([1e-4, 4e-4, 9e-4, size**2]), mean=[1e-4, 2e-4, 3e-4, size / 100])
    result = portfolios.mean_variance(market, risk_aversion=0.04 / size)
    assert result.weights[3] == pytest.approx(0.25, rel=1e-4)  # The mean over the aversion times the variance.


def test_a_guess_that_breaks_a_row_is_not_the_tangency_portfolio(monkeypatch):
    # Under a row with one huge coefficient HiGHS gives such guesses. Here it is the optimum without the bound.
    monkeypatch.setattr(
        "rbcp.portfolios.markowitz.sharpe_guess", lambda *_: Guess(np.array([0.75, 0.25]), np.zeros(0), {})
    )
    market = rbcp.Moments(covariance=[[0.01, 0.0], [0.0, 0.04]], mean=[0.03, 0.04])
    result = portfolios.maximum_sharpe(market, constraints=[rbcp.WeightBounds(upper=0.6)])
    assert result.weights.tolist() == pytest.approx([0.6, 0.4], abs=1e-8)


def test_a_tiny_cap_on_tracking_error_is_met_in_few_steps():
    # No bound binds so near the benchmark, so the gain is the cap times the best ratio of a book with no net weight.
    returns = np.random.default_rng(0).normal(1e-3, 0.01, (200, 35))
    mean, inverse = returns.mean(axis=0), np.linalg.inv(np.cov(returns.T, bias=True))
    excess, benchmark = mean - (inverse @ mean).sum() / inverse.sum(), np.full(35, 1 / 35)
    found = rbcp.portfolios.tracking_error(rbcp.Scenarios(returns=returns), benchmark, max_tracking_error=3e-9)
    assert mean @ (found.weights - benchmark) == pytest.approx(3e-9 * np.sqrt(excess @ inverse @ excess), rel=1e-2)
    assert found.iterations < 150
