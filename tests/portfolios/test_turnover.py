"""The optimisers under caps on turnover, which go to HiGHS as rows."""

import cvxpy as cp
import numpy as np
import pytest

import rbcp
from rbcp import portfolios
from tests.mandate.conic import conic_minimum, conic_risk, random_returns

pytestmark = pytest.mark.filterwarnings("ignore::rbcp.DataWarning")

ASSETS = 40
RETURNS = random_returns(3, assets=ASSETS, rows=300) + 1e-3
MARKET = rbcp.Scenarios(returns=RETURNS)
HELD = np.random.default_rng(3).dirichlet(np.full(ASSETS, 5.0))
# Holdings need not sum to 1, and two caps can bind together.
CAPS = {"one": [(HELD, 0.3)], "two": [(0.9 * HELD, 0.35), (np.full(ASSETS, 1 / ASSETS), 0.4)]}


def stated(caps):
    return [rbcp.WeightBounds(None, 0.08), *(rbcp.MaxTurnover(*cap) for cap in caps)]


def conic(caps, weights, total):
    within = [cp.norm1(weights - total * centre) <= total * radius for centre, radius in caps]
    return [*within, weights <= 0.08 * total, cp.sum(weights) == total]


@pytest.mark.parametrize("caps", CAPS.values(), ids=CAPS)
@pytest.mark.parametrize("goal", ["variance", "utility", "return", "shortfall"])
def test_one_step_gives_the_optimum_of_a_conic_solver(caps, goal):
    weights, constraints = cp.Variable(ASSETS, nonneg=True), stated(caps)
    volatility, mean = conic_risk(rbcp.Volatility(), 100 * RETURNS @ weights)[0], 100 * RETURNS.mean(axis=0) @ weights
    found, objective, further = portfolios.minimum_variance(MARKET, constraints=constraints), volatility, []
    if goal == "utility":
        found = portfolios.mean_variance(MARKET, risk_aversion=20, constraints=constraints)
        objective = 0.1 * cp.square(volatility) - mean
    elif goal == "return":
        objective, further = -mean, [volatility <= 102 * found.risk]
        found = portfolios.mean_variance(MARKET, max_volatility=1.02 * found.risk, constraints=constraints)
    elif goal == "shortfall":
        found = portfolios.minimum_risk(MARKET, rbcp.ExpectedShortfall(0.9), constraints=constraints)
        objective = cp.sum_largest(-100 * RETURNS @ weights, 30) / 30
    admissible = [*conic(caps, weights, 1.0), *further]
    least = conic_minimum(objective, admissible)
    weights.value = found.weights.to_numpy()
    assert objective.value == pytest.approx(least, abs=1e-7)
    assert max(np.max(each.violation()) for each in admissible) <= 1e-9
    assert found.iterations == 1
    assert any("turnover" in label for label in found.multipliers)


@pytest.mark.parametrize("caps", CAPS.values(), ids=CAPS)
def test_the_tangency_portfolio(caps):
    positions, means = cp.Variable(ASSETS, nonneg=True), 100 * RETURNS.mean(axis=0)
    volatility = conic_risk(rbcp.Volatility(), 100 * RETURNS @ positions)[0]
    least = conic_minimum(volatility, [*conic(caps, positions, cp.Variable()), means @ positions == 1])
    found = portfolios.maximum_sharpe(MARKET, constraints=stated(caps))
    assert 100 * found.risk / (means @ found.weights) == pytest.approx(least, rel=1e-7)
    assert found.iterations == 1


def test_the_multiplier_is_what_a_looser_cap_gains():
    tight, loose = (portfolios.minimum_risk(MARKET, constraints=[rbcp.MaxTurnover(HELD, 0.3 + e)]) for e in (0, 1e-6))
    assert tight.multipliers == {"turnover <= 0.3": pytest.approx((tight.risk - loose.risk) / 1e-6, rel=1e-4)}
