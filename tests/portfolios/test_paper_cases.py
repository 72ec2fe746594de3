"""The papers' worked examples of the portfolios to compare with, and of risk-budgeted mean-variance."""

import numpy as np
import pytest

import rbcp
from rbcp import portfolios
from tests.paper_cases import cases, covariance_of, mean_returns_of


def market_of(case):
    return rbcp.Moments(covariance=covariance_of(case["inputs"]), mean=mean_returns_of(case["inputs"]))


def assert_recomputed(case, market, portfolio, besides=(), tolerance=1e-8):
    comparison = portfolios.compare(market, {"it": portfolio})
    found = comparison.summary.loc["it"].to_dict()
    found |= {"weights": portfolio.weights, "gini_risk_shares": found["gini_shares"]}
    found |= dict.fromkeys(["risk_shares", "volatility_shares"], portfolio.shares)
    for key in case["recomputed"].keys() - set(besides):
        np.testing.assert_allclose(found[key], case["recomputed"][key], rtol=0, atol=tolerance, err_msg=key)


@cases("summary", where=lambda case: "portfolio" in case["inputs"])
def test_table_of_the_mean_variance_paper(case):
    build = {
        "equal_weights": portfolios.equal_weights,
        "min_volatility": portfolios.minimum_variance,
        "tangency": portfolios.maximum_sharpe,
        "risk_parity": rbcp.solve,
    }[case["inputs"]["portfolio"]]
    market = market_of(case)
    assert_recomputed(case, market, build(market))


@cases("summary", where=lambda case: "portfolio" not in case["inputs"])
def test_table_of_asimit_et_al(case):
    market, expected = market_of(case), case["recomputed"]
    found = {
        "min_variance": portfolios.minimum_variance(market),
        "risk_parity": rbcp.solve(market),
        "equal_weights": portfolios.equal_weights(market),
        "inverse_volatility": portfolios.inverse_risk(market),
    }
    # The paper gets the first twice more as a generalised mean portfolio: without a bound, and long-only.
    again = [
        portfolios.generalised_mean(market, order=1, bound=np.inf, long_only=False),
        portfolios.generalised_mean(market, order=1, bound=1),
    ]
    for name, portfolio in [*found.items(), *(("min_variance", portfolio) for portfolio in again)]:
        assert portfolio.risk == pytest.approx(expected[f"{name}_volatility"], abs=1e-9)
        assert portfolio.weights.tolist() == pytest.approx(expected[f"{name}_weights"], abs=1e-7)


@cases("mean_variance", where=lambda case: "max_volatility" in case["inputs"])
def test_mean_variance_under_a_cap(case):
    market = market_of(case)
    found = portfolios.mean_variance(market, max_volatility=case["inputs"]["max_volatility"])
    assert_recomputed(case, market, found)
    assert found.iterations == 1
    target = market.expected_returns @ found.weights
    assert_recomputed(case, market, portfolios.mean_variance(market, min_return=target))


@cases("mean_variance", where=lambda case: "portfolio" in case["inputs"])
def test_tangency(case):
    market = market_of(case)
    found = portfolios.maximum_sharpe(market)
    assert_recomputed(case, market, found, besides=["implied_returns"])
    implied = found.marginal * case["recomputed"]["sharpe_ratio"]
    assert implied.tolist() == pytest.approx(case["recomputed"]["implied_returns"], abs=1e-8)


@cases("tracking_error")
def test_tracking_error(case):
    market, inputs = market_of(case), case["inputs"]
    found = portfolios.tracking_error(market, inputs["benchmark_weights"], inputs["max_tracking_error"])
    assert_recomputed(case, market, found)


@cases("rbmv")
def test_risk_budgeted_mean_variance(case):
    market, inputs, expected = market_of(case), case["inputs"], case["recomputed"]
    floor, cap = inputs["min_return"], inputs["max_volatility"]
    result = portfolios.risk_budgeted_mean_variance(market, inputs["budgets"], min_return=floor, max_volatility=cap)
    active = ["return_bound_active", "volatility_bound_active"]
    assert_recomputed(case, market, result, ["exposures", "multipliers", *active])
    labels = [f"expected return >= {floor}", f"Volatility() <= {cap}"]
    assert [label in result.multipliers for label in labels] == [expected[key] for key in active]
    multipliers = [result.upper_bound, *(result.multipliers.get(label, 0.0) for label in labels)]
    assert multipliers == pytest.approx(expected["multipliers"], rel=1e-6)
    assert result.exposures(risk=result.upper_bound).tolist() == pytest.approx(expected["exposures"], rel=1e-6)


@cases("no_solution", where=lambda case: "min_return" in case["inputs"])
def test_bounds_beyond_the_frontier(case):
    inputs = case["inputs"]
    with pytest.raises(rbcp.InfeasibleError) as caught:
        portfolios.risk_budgeted_mean_variance(
            market_of(case), min_return=inputs["min_return"], max_volatility=inputs["max_volatility"]
        )
    assert caught.value.conflict == ("Volatility() <= 0.1", "expected return >= 0.13")
    assert caught.value.nearest == pytest.approx(case["recomputed"]["max_feasible_return"], abs=1e-9)
