"""The fixed-point iteration beyond volatility."""

import numpy as np
import pytest

import rbcp
from gauntlet.generator import generate
from tests.paper_cases import CASES, covariance_of, mean_returns_of

BUDGETS = np.array([5, 4, 0, 3, 2, 1]) / 15
SIGNS = [1, 1, 1, -1, 1, 1]


@pytest.fixture(scope="module")
def market():
    return rbcp.markets.benchmark("hedged", 6, "gaussian").sample(2000)


@pytest.mark.parametrize(
    "measure",
    [rbcp.EVaR(0.6), rbcp.SemiDeviation(), rbcp.CentralMoment(4), rbcp.SmoothedShortfall(0.9, 0.3), rbcp.MeanStd(2)],
    ids=repr,
)
def test_finite_differences_of_the_risk_meet_the_budgets(market, measure):
    result = rbcp.solve(market, measure, BUDGETS, signs=SIGNS, method="fixed-point")
    assert (result.method, result.status, result.notes) == ("fixed-point", "converged", ())
    losses, weights = -market.to_frame().to_numpy(), result.weights.to_numpy()
    risks = np.array([[measure.risk(losses @ (weights * (1 + h * row))) for row in np.eye(6)] for h in (1e-5, -1e-5)])
    assert (risks[0] - risks[1]) / 2e-5 / result.risk == pytest.approx(BUDGETS, abs=1e-7)
    assert result.scenario_weights() @ losses == pytest.approx(result.marginal.to_numpy())


@pytest.mark.parametrize("rate", [0.5, 0.9])
def test_roncallis_table_is_reached_at_the_rate(rate):
    case = CASES["roncalli2013_table5_c2"]
    moments = rbcp.Moments(covariance=covariance_of(case["inputs"]), mean=mean_returns_of(case["inputs"]))
    result = rbcp.solve(moments, rbcp.MeanStd(2), method=rbcp.FixedPoint(rate))
    assert result.method == "fixed-point"
    assert result.weights.to_numpy() == pytest.approx(case["recomputed"]["weights"], abs=1e-7)
    assert result.history[6].gap / result.history[5].gap < 1.05 * rate**2


def test_a_kink_is_handed_to_the_default_method(market):
    with pytest.warns(rbcp.DataWarning, match="stalled"):
        result = rbcp.solve(market, rbcp.ExpectedShortfall(0.9), method="fixed-point")
    assert result.method == "fixed-point, then auto"
    assert result.upper_bound == pytest.approx(rbcp.solve(market, rbcp.ExpectedShortfall(0.9)).upper_bound, rel=2e-9)


def test_limits_and_refusals(market):
    with pytest.raises(rbcp.NotConvergedError) as stopped:
        rbcp.solve(market, rbcp.SemiDeviation(), method="fixed-point", max_iterations=3)
    best, exact = stopped.value.result, rbcp.solve(market, rbcp.SemiDeviation())
    assert best.iterations == 3
    assert best.lower_bound < exact.upper_bound < best.upper_bound
    with pytest.raises(rbcp.NoSolutionError):
        rbcp.solve(rbcp.Moments(covariance=np.eye(2), mean=[3, 0]), rbcp.MeanStd(2), method="fixed-point")
    with pytest.raises(rbcp.InputError, match="sum to the risk"):
        rbcp.solve(market, rbcp.Entropic(), method="fixed-point")
    with pytest.raises(rbcp.InputError, match="no constraints"):
        rbcp.solve(market, method="fixed-point", constraints=[rbcp.WeightBounds(upper=0.3)])


def test_a_weight_that_jams_on_the_edge_does_not_hide_that_no_solution_exists():
    case = generate(413)
    with pytest.raises(rbcp.NoSolutionError):
        rbcp.solve(rbcp.Scenarios(losses=case.losses), rbcp.EVaR(0.99), case.b, method="fixed-point")
