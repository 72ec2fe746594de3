"""Each case of Theorem 4.5 of Asimit et al."""

import warnings

import numpy as np
import pytest

import rbcp
from tests.mandate.conic import conic_budgeting, random_constraints, random_returns, worst_violation
from tests.paper_cases import CASES, cases, covariance_of, mean_returns_of

SOLVERS = ["auto", "dual", "highs", "ipopt"]


def market_of(inputs):
    return rbcp.Moments(covariance=covariance_of(inputs), mean=mean_returns_of(inputs))


@cases("long_short")
@pytest.mark.parametrize("solver", ["auto", "dual"])
def test_example_4_6(case, solver):
    inputs, expected = case["inputs"], case["recomputed"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = rbcp.solve(market_of(inputs), rbcp.MeanStd(inputs["c"]), signs=inputs["signs"], solver=solver)
    net_long = expected["net_exposure_positive"]
    assert ["net short" in str(warning.message) for warning in caught] == ([] if net_long else [True])
    assert np.sign(result.weights).tolist() == inputs["signs"]
    assert result.weights.sum() == pytest.approx(1 if net_long else -1)
    assert result.exposures(risk=1).tolist() == pytest.approx(expected["exposures"], rel=5e-5)
    assert (result.weights / result.weights.sum()).tolist() == pytest.approx(expected["weights"], rel=2e-4)
    assert result.shares.tolist() == pytest.approx(inputs["budgets"], abs=5e-5)


@cases("no_solution", where=lambda case: "signs" in case["inputs"])
@pytest.mark.parametrize("solver", ["auto", "dual"])
def test_risk_that_is_not_positive_on_the_cone(case, solver):
    inputs = case["inputs"]
    market, measure = market_of(inputs), rbcp.MeanStd(inputs["c"])
    with pytest.raises(rbcp.NoSolutionError) as caught:
        rbcp.solve(market, measure, signs=inputs["signs"], solver=solver)
    witness = caught.value.portfolio
    assert (witness * inputs["signs"] >= 0).all()
    assert case["recomputed"]["min_risk"] - 1e-9 <= rbcp.decompose(market, witness, measure).risk <= 0


def test_the_upper_bounds_of_part_b_fail():
    case = CASES["asimit_theorem4.5b"]
    market, expected = market_of(case["inputs"]), case["recomputed"]
    result = rbcp.solve(market, signs=case["inputs"]["signs"])
    assert result.weights.tolist() == pytest.approx(expected["weights"], abs=1e-8)
    assert result.risk == pytest.approx(expected["risk"], abs=1e-8)
    assert rbcp.decompose(market, [1, 1, -1]).risk == pytest.approx(expected["signed_equal_weights_risk"], abs=1e-8)
    least = rbcp.portfolios.generalised_mean(market, order=1, bound=np.inf, signs=case["inputs"]["signs"])
    assert least.risk < expected["signed_equal_weights_risk"] < result.risk


def test_sides_that_cancel_are_scaled_by_their_gross_size():
    with pytest.warns(rbcp.DataWarning, match="cancel"):
        result = rbcp.solve(rbcp.Moments(covariance=[[1, 0.5], [0.5, 1]]), signs=[1, -1])
    assert result.weights.tolist() == pytest.approx([0.5, -0.5])


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize("measure", [rbcp.ExpectedShortfall(0.8), rbcp.Volatility()], ids=repr)
def test_constraints_with_a_short_side_agree_with_a_conic_solver(solver, measure):
    returns, signs, budgets = random_returns(3), np.array([1, 1, -1, 1, 1, -1]), np.full(6, 1 / 6)
    constraints = random_constraints(3, returns, signs=signs)
    result = rbcp.solve(rbcp.Scenarios(returns=returns), measure, signs=signs, constraints=constraints, solver=solver)
    weights, value = conic_budgeting(returns, measure, budgets, constraints, signs)
    assert result.upper_bound == pytest.approx(value, rel=1e-7)
    assert result.weights.tolist() == pytest.approx(weights, abs=1e-4)
    assert worst_violation(constraints, returns, result.weights) <= 1e-9
