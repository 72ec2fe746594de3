"""Seeded constrained problems against an independent conic formulation."""

from functools import cache

import numpy as np
import pytest

import rbcp
from tests.mandate.conic import conic_budgeting, random_constraints, random_returns, worst_violation

ES, EVAR, VOLATILITY = rbcp.ExpectedShortfall(0.85), rbcp.EVaR(0.7), rbcp.Volatility()
# A measure to budget, and one to cap.
PROBLEMS = [
    (ES, None),
    (ES, VOLATILITY),
    (ES, ES),
    (EVAR, None),
    (EVAR, ES),
    (VOLATILITY, None),
    (VOLATILITY, EVAR),
    (rbcp.MeanStd(2), rbcp.WorstCase()),
    (rbcp.MeanAbsoluteDeviation(), VOLATILITY),
]


@cache
def problem(seed):
    measure, cap = PROBLEMS[seed]
    returns = random_returns(seed, hedged=seed % 2)
    budgets = np.random.default_rng(seed).dirichlet(np.full(6, 3.0))
    constraints = random_constraints(seed, returns, cap)
    return returns, measure, budgets, constraints, *conic_budgeting(returns, measure, budgets, constraints)


@pytest.mark.filterwarnings("ignore:The risk rests on very few")
@pytest.mark.parametrize("solver", ["dual", "highs", "ipopt"])
@pytest.mark.parametrize("seed", range(len(PROBLEMS)))
def test_bounds_bracket_the_conic_optimum(seed, solver):
    returns, measure, budgets, constraints, weights, value = problem(seed)
    result = rbcp.solve(rbcp.Scenarios(returns=returns), measure, budgets, constraints=constraints, solver=solver)
    assert result.gap <= 1e-9
    assert result.lower_bound == pytest.approx(value, rel=1e-7)
    assert result.weights.tolist() == pytest.approx(weights, abs=1e-4)
    assert worst_violation(constraints, returns, result.weights) <= 1e-9
    assert result.multipliers
    assert result.budget_distance > 1e-3


@pytest.mark.parametrize("solver", ["dual", "highs", "ipopt"])
@pytest.mark.parametrize("measure", [ES, VOLATILITY], ids=repr)
def test_an_equation_holds(solver, measure):
    returns = random_returns(20)
    constraints = [rbcp.GroupBounds([0, 1], 0.5, 0.5), rbcp.LinearBounds(np.array([0, 0, 1, -2.0, 0, 0]), 0, 0)]
    result = rbcp.solve(rbcp.Scenarios(returns=returns), measure, constraints=constraints, solver=solver)
    assert worst_violation(constraints, returns, result.weights) <= 1e-9
    value = conic_budgeting(returns, measure, np.full(6, 1 / 6), constraints)[1]
    assert result.upper_bound == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("solver", ["dual", "highs", "ipopt"])
def test_caps_that_leave_one_portfolio_give_it(solver):
    market = rbcp.Scenarios(returns=random_returns(21, assets=8))
    result = rbcp.solve(market, ES, constraints=[rbcp.WeightBounds(upper=0.125)], solver=solver)
    assert result.weights.tolist() == pytest.approx([0.125] * 8, abs=1e-8)


@pytest.mark.filterwarnings("ignore:The risk rests on very few")
def test_a_multiplier_is_the_price_of_its_bound():
    market = rbcp.Scenarios(returns=random_returns(22))

    def solved(cap):
        return rbcp.solve(market, EVAR, constraints=[rbcp.GroupBounds([0, 1, 2], upper=cap, name="first")], tol=1e-12)

    result, step = solved(0.2), 1e-4
    slope = (solved(0.2 + step).upper_bound - solved(0.2 - step).upper_bound) / (2 * step)
    capital = result.upper_bound / result.risk
    assert result.multipliers == {"weight of first <= 0.2": pytest.approx(-slope / capital, rel=1e-4)}
