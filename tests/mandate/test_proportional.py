"""Richard and Roncalli's portfolio, against their published cases and their own programme in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

import rbcp
from tests.mandate.conic import conic_constraints, conic_minimum, conic_risk, random_returns

pytestmark = pytest.mark.filterwarnings("ignore:The risk rests on very few")


def moments(volatilities, correlations):
    matrix = np.zeros((len(volatilities),) * 2)
    matrix[np.triu_indices(len(matrix), 1)] = np.array(correlations) / 100
    return rbcp.Moments(covariance=(matrix + matrix.T + np.eye(len(matrix))) * np.outer(volatilities, volatilities))


def test_the_published_case_of_bounds():
    market = moments([0.15, 0.2, 0.25, 0.3, 0.1], [10, 40, 50, 50, 70, 40, 40, 80, 5, 10])
    floors = np.array([0.2, 0.2, 0.05, 0.05, 0.25])
    result = rbcp.solve(market, constraints=[rbcp.WeightBounds(floors, floors + 0.1)], proportional=True)
    np.testing.assert_allclose(100 * result.weights, [22.89, 20, 11.69, 10.42, 35], atol=0.005)
    np.testing.assert_allclose(100 * result.shares, [19.39, 24.55, 19.39, 19.39, 17.29], atol=0.005)


def test_the_published_case_of_a_floor_on_equities():
    correlations = [80, 60, -20, -10, -20, -20, -20, 40, -20, -20, -10, -20, -20, 50, 30, 20, 20, 30]
    market = moments(
        np.array([5, 5, 7, 10, 15, 15, 15, 18]) / 100, [*correlations, 60, 60, 50, 60, 90, 70, 70, 60, 70, 70]
    )
    result = rbcp.solve(market, constraints=[rbcp.GroupBounds([4, 5, 6, 7], lower=0.3)], proportional=True)
    expected = [25.786, 27.409, 9.515, 7.290, 7.058, 7.713, 9.227, 6.003]
    np.testing.assert_allclose(100 * result.weights, expected, atol=0.001)
    np.testing.assert_allclose(100 * result.shares[:4], 8.64, atol=0.005)
    assert result.kappa == pytest.approx(-0.3 * result.multipliers["weight of 4 + 5 + 6 + 7 >= 0.3"])
    assert "Richard and Roncalli" in result.certifies


LIMITS = {
    "cap": [rbcp.WeightBounds(upper=0.18)],
    "floor": [rbcp.GroupBounds([0, 1], lower=0.5)],
    "equation": [rbcp.GroupBounds([2, 3], 0.15, 0.15)],
    "turnover": [rbcp.MaxTurnover(np.array([0.4, 0.3, 0.1, 0.1, 0.05, 0.05]), 0.3)],
    "tracking error": [rbcp.MaxTrackingError(np.array([0.4, 0.3, 0.1, 0.1, 0.05, 0.05]), 0.003)],
}
MEMBERS = np.kron(np.eye(3), np.ones(2))


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("measure", [rbcp.ExpectedShortfall(0.85), rbcp.Volatility(), rbcp.EVaR(0.7)], ids=repr)
@pytest.mark.parametrize("limits", LIMITS)
def test_the_weights_solve_their_programme(limits, measure, grouped):
    """At the multiplier of the logarithms that the result implies, their solution sums to 1 by itself."""
    returns, constraints = random_returns(7), LIMITS[limits]
    budgets = rbcp.GroupBudgets(None, dict(enumerate([[0, 1], [2, 3], [4, 5]])), "least-risk") if grouped else None
    result = rbcp.solve(rbcp.Scenarios(returns=returns), measure, budgets, constraints=constraints, proportional=True)
    assert result.gap <= 1e-9
    assert result.risk == pytest.approx(measure.risk(-returns @ result.weights), rel=1e-12)
    sizes = cp.Variable(6, nonneg=True)
    risk, cones = conic_risk(measure, -100 * returns @ sizes)
    logarithms = cp.mean(cp.log(MEMBERS @ sizes if grouped else sizes))
    price = 100 * (result.risk + result.kappa)
    conic_minimum(risk - price * logarithms, [*cones, *conic_constraints(constraints, returns, sizes, total=1)])
    assert result.weights.tolist() == pytest.approx(sizes.value, abs=1e-4)


def check_their_programme(result, returns, limits):
    sizes = cp.Variable(6, nonneg=True)
    risk, cones = conic_risk(result.measure, -100 * returns @ sizes)
    price = 100 * (result.risk + result.kappa)
    conic_minimum(risk - price * cp.mean(cp.log(sizes)), [*cones, *conic_constraints(limits, returns, sizes, total=1)])
    assert result.weights.tolist() == pytest.approx(sizes.value, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("floors", [(0.3, 0.7), (None, None)], ids=["equations", "caps"])
def test_sleeves_that_fix_the_total_leave_kappa_to_no_accident(floors, seed):
    returns = random_returns(seed)
    market, measure = rbcp.Scenarios(returns=returns), rbcp.ExpectedShortfall(0.85)
    sleeves = [rbcp.GroupBounds([0, 1, 2], floors[0], 0.3), rbcp.GroupBounds([3, 4, 5], floors[1], 0.7)]
    result = rbcp.solve(market, measure, constraints=sleeves, proportional=True)
    assert rbcp.verify(result, market)
    if floors[0]:
        assert result.kappa == pytest.approx(0, abs=1e-12)
    check_their_programme(result, returns, sleeves)


@pytest.mark.parametrize("seed", [30, 64, 123])
def test_nor_does_a_sleeve_at_its_bound_whose_complement_is_not_traded(seed):
    returns, held = random_returns(seed), np.random.default_rng(seed).dirichlet(np.full(6, 1.5))
    market, measure = rbcp.Scenarios(returns=returns), rbcp.ExpectedShortfall(0.85) if seed % 3 else rbcp.Volatility()
    bound = {"lower" if seed % 2 else "upper": held[:4].sum()}
    limits = [rbcp.MaxTurnover(held, 0.03), rbcp.GroupBounds([0, 1, 2, 3], **bound)]
    result = rbcp.solve(market, measure, constraints=limits, proportional=True, start=held)
    assert rbcp.verify(result, market)
    check_their_programme(result, returns, limits)


def test_unnamed_assets_keep_their_relative_shares_under_a_rule_of_ones_own():
    market, budgets = rbcp.Scenarios(returns=random_returns(7)), np.array([3, 3, 1, 2, 3, 4])
    rule = rbcp.PyomoConstraints(lambda w: w[0] ** 2 + w[1] ** 2 <= 0.01)
    result = rbcp.solve(market, rbcp.Volatility(), budgets, constraints=[rule], proportional=True)
    assert result.multipliers
    np.testing.assert_allclose(result.shares[2:] / result.shares[2], budgets[2:], rtol=1e-4)


def test_nothing_changes_where_nothing_binds():
    market = rbcp.Scenarios(returns=random_returns(7))
    result = rbcp.solve(market, constraints=[rbcp.WeightBounds(upper=0.9)], proportional=True)
    np.testing.assert_allclose(result.weights, rbcp.solve(market).weights, atol=1e-6)


def test_a_measure_without_shares_is_refused():
    market = rbcp.Scenarios(returns=random_returns(7))
    with pytest.raises(rbcp.InputError, match="Drop proportional=True"):
        rbcp.solve(market, rbcp.Entropic(30), constraints=LIMITS["cap"], proportional=True)


def test_a_cap_that_keeps_the_positions_short_of_1_is_refused():
    # Under a cap on the budgeted risk, their positions are risk parity at any price, and stop growing at the cap.
    market, cap = moments([0.1, 0.2], [0]), rbcp.MaxRisk(rbcp.Volatility(), 0.092)
    assert rbcp.solve(market).risk > 0.092 >= rbcp.solve(market, constraints=[cap]).risk - 1e-9
    with pytest.raises(rbcp.InfeasibleError, match="stop short of a total of 1") as caught:
        rbcp.solve(market, constraints=[cap], proportional=True)
    assert caught.value.conflict == ("Volatility() <= 0.092", "proportional shares")


def test_a_floor_that_keeps_the_positions_above_1_is_refused():
    # The least risk at this return takes 3.6 of the first asset and 0.07 of the second.
    market = rbcp.Moments(covariance=np.diag([0.0004, 0.1]), mean=[0.01, 0.05])
    assert rbcp.solve(market, constraints=[rbcp.MinReturn(0.04)]).weights[1] == pytest.approx(0.75)
    with pytest.raises(rbcp.InfeasibleError, match="exceed a total of 1"):
        rbcp.solve(market, constraints=[rbcp.MinReturn(0.04)], proportional=True)
