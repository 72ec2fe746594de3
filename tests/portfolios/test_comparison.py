"""Portfolios without optimisation, the Gini index, and the side-by-side table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbcp
from rbcp import portfolios
from tests.mandate.conic import random_returns

RETURNS, ES = random_returns(9, assets=3), rbcp.ExpectedShortfall(0.8)


@given(st.lists(st.floats(-0.2, 1), min_size=1, max_size=9).filter(lambda values: sum(values) > 0.01))
def test_gini_is_the_mean_distance_of_all_pairs(values):
    pairs = np.abs(np.subtract.outer(values, values)).sum()
    assert portfolios.gini(values) == pytest.approx(pairs / (2 * len(values) * sum(values)), abs=1e-12)


def test_gini_needs_a_vector_with_a_positive_sum():
    assert np.isnan(portfolios.gini([0.5, -0.5]))
    with pytest.raises(rbcp.InputError, match="vector"):
        portfolios.gini(np.eye(2))


def test_inverse_risk_under_shortfall():
    inverses = 1 / np.sort(-RETURNS, axis=0)[-48:].mean(axis=0)
    found = portfolios.inverse_risk(rbcp.Scenarios(returns=RETURNS), ES)
    assert found.weights.tolist() == pytest.approx(inverses / inverses.sum())


def test_inverse_risk_names_an_asset_without_risk():
    with pytest.raises(rbcp.NoSolutionError, match="'cash'") as caught:
        portfolios.inverse_risk(rbcp.Moments(covariance=np.diag([0.04, 0]), names=["stocks", "cash"]))
    assert caught.value.portfolio.tolist() == [0, 1]


def test_a_comparison_keeps_the_shares_of_a_solve_and_decomposes_the_rest():
    market = rbcp.Scenarios(returns=RETURNS, names=["<b>", "$x$", "_y"])
    given = {"parity": rbcp.solve(market, ES), "<i>": {"$x$": 1}, "steady": portfolios.minimum_variance(market)}
    comparison = portfolios.compare(market, given, ES, risk_free=1e-4)
    assert comparison.shares["parity"].tolist() == pytest.approx([1 / 3] * 3, abs=1e-4)
    alone = RETURNS[:, 1]
    expected = [alone.mean(), alone.std(), (alone.mean() - 1e-4) / alone.std(), ES.risk(-alone), 2 / 3, 2 / 3]
    assert comparison.summary.loc["<i>"].tolist() == pytest.approx(expected)
    assert comparison.summary.loc["steady", "risk"] == pytest.approx(ES.risk(-RETURNS @ given["steady"].weights))
    assert "<b>" in repr(comparison)
    assert "<b>" not in comparison._repr_html_()
    assert "<i>" not in comparison._repr_html_()
    bars = [bar.get_height() for bar in comparison.plot().axes[0].patches]
    assert bars == comparison.weights.to_numpy().T.ravel().tolist()


def test_moments_without_a_mean_have_no_return():
    comparison = portfolios.compare(rbcp.Moments(covariance=np.eye(2)), {"even": [0.5, 0.5]})
    assert comparison.summary[["expected_return", "sharpe_ratio"]].isna().all(axis=None)
    assert "sharpe" not in repr(comparison)
