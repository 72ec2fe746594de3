import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import LedoitWolf

import rbcp
from rbcp.markets import FitError, Gaussian, StudentT, benchmark
from tests.paper_cases import cases

COVARIANCE = np.array([[4.0, 1.0, -1.0], [1.0, 9.0, 2.0], [-1.0, 2.0, 16.0]]) * 1e-4
MEAN = np.array([0.001, -0.002, 0.003])


def returns_of(scenarios):
    return scenarios.to_frame().to_numpy()


@pytest.mark.parametrize("dof", [None, 5])
def test_a_portfolio_has_the_stated_law(dof):
    model = (
        Gaussian(covariance=COVARIANCE, mean=MEAN) if dof is None else StudentT(dof, covariance=COVARIANCE, mean=MEAN)
    )
    weights = np.array([0.5, -0.2, 0.7])
    scores = (returns_of(model.sample(50_000)) - MEAN) @ weights / np.sqrt(weights @ COVARIANCE @ weights)
    law = stats.norm() if dof is None else stats.t(dof, scale=np.sqrt(3 / 5))
    assert stats.kstest(scores, law.cdf).pvalue > 0.01


def test_a_horizon_compounds():
    returns = returns_of(Gaussian(covariance=[[0.01]], mean=[0.1]).sample(100_000, horizon=4))
    assert returns.mean() == pytest.approx(1.1**4 - 1, abs=0.003)
    assert returns.var() == pytest.approx((1.1**2 + 0.01) ** 4 - 1.1**8, rel=0.02)


def test_ruin_is_not_undone_by_a_second_ruin():
    assert returns_of(Gaussian(covariance=[[0.0]], mean=[-3.0]).sample(2, horizon=2)).tolist() == [[-1.0], [-1.0]]


def test_a_singular_covariance_keeps_its_dependency():
    returns = returns_of(Gaussian(covariance=[[1.0, -2.0, 0.0], [-2.0, 4.0, 0.0], [0.0, 0.0, 0.0]]).sample(1000))
    assert np.abs(2 * returns[:, 0] + returns[:, 1]).max() < 1e-14
    assert returns[:, 0].std() == pytest.approx(1, rel=0.1)
    assert not returns[:, 2].any()


def test_the_fit_has_the_sample_moments(stock_returns):
    moments = Gaussian().fit(stock_returns).moments
    assert moments.names.equals(stock_returns.columns)
    np.testing.assert_allclose(moments.covariance, stock_returns.cov(), rtol=1e-10)
    np.testing.assert_allclose(moments.expected_returns, stock_returns.mean(), rtol=1e-10)


@pytest.mark.parametrize("dof", [4.5, 10.0])
def test_the_degrees_of_freedom_are_recovered(dof):
    history = stats.multivariate_t(MEAN, COVARIANCE, df=dof, seed=1).rvs(40_000)
    moments = StudentT().fit(history).moments
    assert moments.dof == pytest.approx(dof, rel=0.06)
    np.testing.assert_allclose(moments.covariance.diagonal(), COVARIANCE.diagonal() * dof / (dof - 2), rtol=0.06)
    assert StudentT(7).fit(history).moments.dof == 7


def test_ledoit_wolf_agrees_with_scikit_learn(stock_returns):
    history = stock_returns.iloc[:60]
    model, reference = Gaussian(shrinkage="ledoit-wolf").fit(history), LedoitWolf().fit(history)
    assert model.shrinkage_intensity == pytest.approx(reference.shrinkage_, rel=1e-10)
    np.testing.assert_allclose(model.moments.covariance, reference.covariance_, rtol=1e-10)


def test_constant_correlation_follows_its_formula_entry_by_entry(stock_returns):
    history = stock_returns.iloc[-750:, :8].to_numpy()
    y, sample = history - history.mean(axis=0), np.cov(history.T, ddof=0)
    common = np.corrcoef(history.T)[~np.eye(8, dtype=bool)].mean()
    target, pi, rho = sample.copy(), 0.0, 0.0
    for i, j in np.ndindex(8, 8):
        product = y[:, i] * y[:, j]
        pi += product.var()
        if i == j:
            rho += product.var()
            continue
        target[i, j] = common * np.sqrt(sample[i, i] * sample[j, j])
        for k, other in ((i, j), (j, i)):
            theta = np.cov(y[:, k] ** 2, product, ddof=0)[0, 1]
            rho += common / 2 * np.sqrt(sample[other, other] / sample[k, k]) * theta
    intensity = (pi - rho) / np.sum((target - sample) ** 2) / 750
    model = Gaussian(shrinkage="constant-correlation").fit(history)
    assert 0 < model.shrinkage_intensity == pytest.approx(intensity, rel=1e-10)
    np.testing.assert_allclose(model.moments.covariance, sample + intensity * (target - sample), rtol=1e-10)


def test_too_short_a_history_is_refused():
    with pytest.raises(FitError, match="two rows"):
        Gaussian().fit([[0.01, 0.02]])
    with pytest.raises(FitError, match="Give dof="):
        StudentT().fit(np.random.default_rng(0).normal(size=(6, 5)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gaussian(shrinkage=True), "Unknown shrinkage"),
        (lambda: Gaussian(mean=MEAN), "go with covariance"),
        (lambda: Gaussian(covariance=COVARIANCE, shrinkage="ledoit-wolf"), "estimated from returns"),
        (lambda: StudentT(covariance=COVARIANCE), "degrees of freedom"),
        (lambda: StudentT(2), "above 2"),
        (lambda: Gaussian().moments, "not been fitted"),
        (lambda: benchmark("hedge", 5), "paper, factor, hedged"),
        (lambda: benchmark("factor", 5, "cauchy"), "Unknown shocks"),
        (lambda: benchmark("factor", 0), "number of assets"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(rbcp.InputError, match=message):
        call()


@pytest.fixture(scope="module")
def ranges():
    rows = []
    for seed in range(300):
        moments = benchmark("paper", 100, "gaussian", seed).moments
        mean, volatility = moments.expected_returns, moments.volatilities
        values = {
            "volatility_range": volatility,
            "variance_range": volatility**2,
            "mean_return_range": mean,
            "mean_return_range_with_square_root": mean / volatility,
            "sharpe_range": mean / volatility,
            "mean_over_variance_range": mean / volatility**2,
        }
        rows.append({key: (column.min(), column.max()) for key, column in values.items()})
    return {key: np.array([row[key] for row in rows]) for key in values}


@cases("generator")
def test_the_paper_market_has_the_ranges_of_algorithm_4(case, ranges):
    for key, medians in case["recomputed"].items():
        # The reference is a median over 300 other draws, so its rank among ours has a standard error of 0.04.
        np.testing.assert_allclose(np.mean(ranges[key] < medians, axis=0), 0.5, atol=0.12)


def test_the_benchmark_markets_are_related_as_stated():
    factor = benchmark("factor", 8, "gaussian").moments
    sides = np.array([1, 1, 1, -1, 1, 1, 1, -1])
    hedged = benchmark("hedged", 8).moments
    np.testing.assert_allclose(hedged.covariance, 5 / 3 * factor.covariance * np.outer(sides, sides))
    assert (hedged.dof, set(hedged.expected_returns)) == (5, {3e-4})
    np.testing.assert_array_equal(
        benchmark("paper", 5).moments.covariance, benchmark("paper", 100).moments.covariance[:5, :5]
    )
    assert not benchmark("paper", 5, centred=True).moments.expected_returns.any()
