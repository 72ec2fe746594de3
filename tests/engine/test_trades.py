"""Caps on turnover in each kind of step, against a conic solver. By tangents they take an iteration for each asset."""

import re

import cvxpy as cp
import numpy as np
import pytest

import rbcp
from tests.engine.checks import QUIET
from tests.mandate.conic import conic_constraints, conic_minimum, conic_risk, random_returns

pytestmark = QUIET

ASSETS = 60
RETURNS = random_returns(5, assets=ASSETS, rows=200)
MARKET = rbcp.Scenarios(returns=RETURNS)
HELD, BENCHMARK = np.random.default_rng(5).dirichlet(np.full(ASSETS, 2.0), 2)
CAP = rbcp.MaxTurnover(HELD, 0.2)


def least_risk(measure, forms):
    exposures = cp.Variable(ASSETS, nonneg=True)
    risk, _ = conic_risk(measure, -100 * RETURNS @ exposures)
    return conic_minimum(risk, [cp.sum(cp.log(forms @ exposures)) >= 0, *conic_constraints([CAP], RETURNS, exposures)])


def test_under_the_entropic_measure():
    measure = rbcp.Entropic(2.0)
    result = rbcp.solve(MARKET, measure, constraints=CAP)
    assert 100 * result.upper_bound == pytest.approx(least_risk(measure, np.eye(ASSETS)), rel=1e-6)
    assert result.iterations < ASSETS / 2


def test_under_factor_budgets():
    loadings = np.random.default_rng(6).uniform(0, 1, (ASSETS, 3))
    result = rbcp.solve(MARKET, rbcp.Volatility(), rbcp.FactorBudgets(np.ones(3), loadings), constraints=CAP)
    assert 100 * result.upper_bound == pytest.approx(least_risk(rbcp.Volatility(), loadings.T), rel=1e-6)
    assert result.iterations < ASSETS / 2


def test_the_nearest_turnover_within_a_cap_on_tracking_error():
    tracking, weights = rbcp.MaxTrackingError(BENCHMARK, 2e-4), cp.Variable(ASSETS, nonneg=True)
    within = [cp.sum(weights) == 1, *conic_constraints([tracking], RETURNS, weights)]
    with pytest.raises(rbcp.InfeasibleError) as refused:
        rbcp.solve(MARKET, constraints=[CAP, tracking])
    nearest = float(re.search(r"reached is .*\[turnover <= ([\d.]+)\]", str(refused.value))[1])
    assert nearest == pytest.approx(conic_minimum(cp.norm1(weights - HELD), within), rel=1e-5)
