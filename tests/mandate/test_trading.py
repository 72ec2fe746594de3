"""Turnover, tracking error, gross exposure and gross weights, against conic formulations."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.mandate.conic import (
    conic_budgeting,
    conic_constraints,
    conic_least_risk,
    conic_minimum,
    conic_risk,
    random_returns,
    worst_violation,
)

pytestmark = pytest.mark.filterwarnings("ignore:The risk rests on very few")

ES, VOLATILITY = rbcp.ExpectedShortfall(0.85), rbcp.Volatility()
RETURNS, EQUAL = random_returns(5), np.full(6, 1 / 6)
MARKET, NAMED = rbcp.Scenarios(returns=RETURNS), rbcp.Scenarios(returns=RETURNS, names=list("ABCDEF"))
LONG, SHORT = np.array([0.4, 0.3, 0.1, 0.1, 0.1, 0.0]), np.array([0.6, 0.5, 0.2, 0.1, -0.1, -0.3])
BOOKS = {
    "turnover": (np.ones(6), [rbcp.MaxTurnover(LONG, 0.3)]),
    "turnover from cash": (np.ones(6), [rbcp.MaxTurnover(0.9 * LONG, 0.2), rbcp.WeightBounds(upper=0.35)]),
    "tracking error": (np.ones(6), [rbcp.MaxTrackingError(LONG, 0.002)]),
    "long and short": (np.sign(SHORT), [rbcp.MaxTurnover(SHORT, 0.5), rbcp.MaxTrackingError(SHORT, 0.004)]),
    "gross": (np.sign(SHORT), [rbcp.MaxGross(1.6)]),
}


@pytest.mark.parametrize(("method", "solver"), [("auto", "auto"), ("kelley", "highs")])
@pytest.mark.parametrize("measure", [ES, VOLATILITY, rbcp.EVaR(0.7)], ids=repr)
@pytest.mark.parametrize("book", BOOKS)
def test_limits_agree_with_a_conic_solver(book, measure, method, solver):
    signs, constraints = BOOKS[book]
    result = rbcp.solve(MARKET, measure, signs=signs, constraints=constraints, method=method, solver=solver)
    weights, value = conic_budgeting(RETURNS, measure, EQUAL, constraints, signs)
    assert result.lower_bound == pytest.approx(value, rel=1e-7)
    assert result.weights.tolist() == pytest.approx(weights, abs=2e-4)
    assert worst_violation(constraints, RETURNS, result.weights) <= 1e-9
    assert result.multipliers


@pytest.mark.parametrize("book", ["turnover", "tracking error"])
def test_the_least_risk_takes_them_too(book):
    constraints = BOOKS[book][1]
    least = rbcp.portfolios.minimum_risk(MARKET, "es:0.85", constraints=constraints)
    assert least.risk == pytest.approx(conic_least_risk(RETURNS, ES, constraints), rel=1e-7)


@pytest.mark.parametrize(
    "holdings",
    [
        {"A": 0.5, "b": 0.3, "Old": 0.1},
        {"A": 0.5, "b": 0.3, "Old": 0.1, "Cash": 0.1},
        pd.Series({"A": 500e3, "B": 300e3, "Old": 100e3, "cash": 100e3}),
    ],
)
def test_a_sale_counts_and_cash_does_not(holdings):
    weights = rbcp.solve(NAMED, constraints=[rbcp.MaxTurnover(holdings, 0.5)]).weights
    assert np.abs(weights - [0.5, 0.3, 0, 0, 0, 0]).sum() + 0.1 == pytest.approx(0.5, abs=1e-7)


def test_the_least_turnover_is_named():
    # Selling 0.3 and buying as much.
    with pytest.raises(rbcp.InfeasibleError, match=r"turnover <= 0\.6\]") as caught:
        rbcp.solve(NAMED, constraints=[rbcp.MaxTurnover({"A": 0.7, "Old": 0.3}, 0.1)])
    assert caught.value.nearest == pytest.approx(0.6)


def test_a_misspelt_holding_is_warned_of():
    market = rbcp.Scenarios(returns=RETURNS[:, :2], names=["Treasuries", "Equities"])
    with pytest.warns(rbcp.DataWarning, match="If it is 'Treasuries'"):
        rbcp.solve(market, constraints=[rbcp.MaxTurnover({"Tresuries": 0.1, "Equities": 0.9}, 0.5)])


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (rbcp.MaxTurnover(None, 0.1), "only a backtest"),
        (rbcp.MaxTurnover(0.1, 0.2), "the limit comes second"),
        (rbcp.MaxTurnover({"A": 100, "B": -100}, 0.2), "no capital"),
        (rbcp.MaxTrackingError({"A": 0.5, "Index": 0.5}, 0.01), "holds 'Index'"),
    ],
)
def test_a_book_that_cannot_be_read_is_refused(constraint, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.solve(NAMED, constraints=[constraint])


@pytest.mark.parametrize("method", ["auto", "kelley"])
def test_a_run_that_is_stopped_has_an_admissible_point(method):
    market = rbcp.markets.benchmark("factor", 40).sample(500)
    held = np.random.default_rng(0).dirichlet(np.ones(40))
    with pytest.raises(rbcp.NotConvergedError) as caught:
        rbcp.solve(market, constraints=[rbcp.MaxTurnover(held, 0.1)], time_limit=0, method=method)
    best = caught.value.result
    assert best.weights.min() > 0
    assert np.abs(best.weights - held).sum() <= 0.1 + 1e-9


@pytest.mark.parametrize("measure", [ES, VOLATILITY], ids=repr)
@pytest.mark.parametrize(
    "extra", [[], [rbcp.WeightBounds(-0.26, 0.14)], [rbcp.MaxTurnover(np.array([2, 1, 1, 1, -1, -4]) / 10, 0.1)]]
)
def test_a_market_neutral_book(measure, extra):
    signs, constraints = np.sign(SHORT), [rbcp.LinearBounds(np.ones(6), 0, 0), *extra]
    result = rbcp.solve(MARKET, measure, signs=signs, constraints=constraints, normalise="gross")
    exposures = cp.Variable(6)
    risk, _ = conic_risk(measure, -100 * RETURNS @ exposures)
    stated = conic_constraints(constraints, RETURNS, exposures, signs @ exposures)
    value = conic_minimum(risk, [EQUAL @ cp.log(cp.multiply(signs, exposures)) >= 0, *stated])
    assert result.lower_bound == pytest.approx(value / 100, rel=1e-7)
    assert result.weights.tolist() == pytest.approx(exposures.value / np.abs(exposures.value).sum(), abs=1e-4)
    assert result.weights.sum() == pytest.approx(0, abs=1e-9)


def test_a_conflict_of_gross_weights():
    with pytest.raises(rbcp.InfeasibleError) as caught:
        rbcp.solve(MARKET, signs=np.sign(SHORT), constraints=[rbcp.WeightBounds(-0.1, 0.1)], normalise="gross")
    # Two shorts of 0.1 leave 0.8 to four longs.
    assert set(caught.value.conflict) == {"every weight >= -0.1", "every weight <= 0.1"}
    assert caught.value.nearest == pytest.approx(0.2)


@pytest.mark.parametrize("cap", [0.1, 1e-3])
def test_tiny_budgets_under_a_tight_cap_take_few_iterations(cap):
    rng, returns = np.random.default_rng(1), random_returns(2, assets=30, rows=300)
    budgets, constraints = 10 ** rng.uniform(-8, 0, 30), [rbcp.MaxTurnover(rng.dirichlet(np.full(30, 3.0)), cap)]
    result = rbcp.solve(rbcp.Scenarios(returns=returns), ES, budgets, constraints=constraints, max_iterations=25)
    _, value = conic_budgeting(returns, ES, budgets / budgets.sum(), constraints, np.ones(30))
    assert result.lower_bound == pytest.approx(value, rel=1e-6)
