"""Proportional shares at roots that are hard to find. The weights are from CVXPY, or in closed form."""

import numpy as np
import pytest

import rbcp
from rbcp.engine.kappa import KappaSearch


@pytest.mark.parametrize(
    ("volatilities", "correlations", "lower", "upper", "weights"),
    [
        ([0.1, 0.4, 0.4], [-0.8, 0.5, -0.5], [0.3, 1, -0.9], [0.7, 1.4, -0.4], [0.7, 1, -0.7]),
        ([0.3, 0.2, 0.3], [-0.5, 0, 0.8], [0.9, 0.5, -1.1], [1.3, 0.7, -0.5], [0.9, 0.7, -0.6]),
        # Without proportional shares, the sides of this one cancel.
        ([0.2, 0.1], [0], [1.5, -np.inf], None, [1.5, -0.5]),
    ],
)
def test_a_root_is_found_on_either_side(volatilities, correlations, lower, upper, weights):
    matrix = np.zeros((len(weights),) * 2)
    matrix[np.triu_indices(len(weights), 1)] = correlations
    market = rbcp.Moments(covariance=(matrix + matrix.T + np.eye(len(weights))) * np.outer(volatilities, volatilities))
    result = rbcp.solve(market, signs=np.sign(weights), constraints=rbcp.WeightBounds(lower, upper), proportional=True)
    np.testing.assert_allclose(result.weights, weights, atol=1e-5)


def test_a_root_is_certified_where_kappa_cancels_nearly_all_the_risk():
    # The first weight stays at its floor, and the second solves x * x / volatility = price / 2 at a total of 1.
    market, floor = rbcp.Moments(covariance=np.diag([0.04, 0.04])), 0.997
    result = rbcp.solve(market, constraints=rbcp.WeightBounds([floor, 0.0]), proportional=True)
    price = 2 * 0.04 * (1 - floor) ** 2 / (0.2 * np.hypot(floor, 1 - floor))
    assert result.gap <= 1e-9
    assert result.risk + result.kappa == pytest.approx(price, rel=1e-3)


def test_cash_that_could_be_held_alone_does_not_rule_out_a_root():
    # At (0.8, 0.2) the limit's multiplier is price / 1.6, and 0.2 + 2 * price / 1.6 = price / 0.4 gives the price.
    market, limit = rbcp.Scenarios(losses=[[0.0, 0.2], [0.0, -0.2]] * 50), rbcp.LinearBounds([1, 2], upper=1.2)
    result = rbcp.solve(market, rbcp.ExpectedShortfall(0.5), constraints=limit, proportional=True)
    np.testing.assert_allclose(result.weights, [0.8, 0.2], atol=1e-6)
    assert result.risk + result.kappa == pytest.approx(0.16, rel=1e-4)


def test_a_root_is_found_where_the_residual_falls_hardly_faster_than_the_size():
    search = KappaSearch(1.0)
    while (kappa := search.next()) is not None and not search.found:
        search.add(kappa, -0.27 * (1 + kappa - 1e-8), 1 + kappa)
    assert search.found


@pytest.mark.parametrize("tol", [1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("others", [1, 2])
def test_a_huge_kappa_does_not_pass_for_a_root(others, tol):
    # The last asset only adds risk, so at any price it stays at its floor, and the total is at most 0.9.
    market = rbcp.Moments(covariance=np.diag([0.04, 0.09, 0.01][: others + 1]))
    budgets = rbcp.FactorBudgets([1.0] * others, np.eye(others + 1, others))
    limits = [rbcp.GroupBounds(list(range(others)), upper=0.6), rbcp.GroupBounds([others], 0.3, 0.5)]
    with pytest.raises(rbcp.InfeasibleError, match="none with proportional shares"):
        rbcp.solve(market, budgets=budgets, constraints=limits, proportional=True, tol=tol)


@pytest.mark.parametrize("seed", range(40))
def test_the_error_of_a_solve_at_a_huge_kappa_makes_up_no_root(seed):
    # The second asset has no loading and only adds risk, so it is not held at any price, and the total is the cap.
    generator = np.random.default_rng(seed)
    losses = generator.normal(size=(60, 2)) + 2 * generator.normal(size=(60, 1))
    budgets = rbcp.FactorBudgets([1.0], [[generator.uniform(1, 2)], [0.0]])
    limit = rbcp.LinearBounds([1, 0], upper=generator.uniform(0.2, 0.8))
    with pytest.raises(rbcp.InfeasibleError, match="none with proportional shares"):
        rbcp.solve(rbcp.Scenarios(losses=losses), "es:0.5", budgets, constraints=limit, proportional=True)
