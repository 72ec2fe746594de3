import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.engine.checks import ES, QUIET, SQUARE_ROOT, recomputed_gap, simulated


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame(-simulated("factor", 3, 1000), columns=["SPY", "TLT", "GLD"])


@pytest.fixture(scope="module")
def market(frame):
    return rbcp.Scenarios(returns=frame)


@pytest.mark.parametrize(
    "budgets",
    [
        [5, 3, 2],
        np.array([[50.0], [30.0], [20.0]]),
        {"GLD": 2e300, "SPY": 5e300, "TLT": 3e300},
        pd.Series({"TLT": 0.3, "GLD": 0.2, "SPY": 0.5}),
        pd.DataFrame({"budget": {"TLT": 3, " gld": 2, "SPY": 5}}),
    ],
)
def test_budgets_in_any_form(market, budgets):
    result = rbcp.solve(market, budgets=budgets)
    assert result.shares.to_dict() == pytest.approx({"SPY": 0.5, "TLT": 0.3, "GLD": 0.2}, abs=1e-4)


@pytest.mark.parametrize(
    ("budgets", "message"),
    [
        ({"SPY": 1, "TLT": 1, "GOLD": 1}, "Unknown asset 'GOLD'.*Did you mean 'GLD'"),
        ({"SPY": 1, "TLT": 1}, "leave out 'GLD'"),
        (pd.Series([1, 1, 1, 1], ["SPY", "TLT", "GLD", "TLT"]), "'TLT' appears more than once"),
        ([1, -1, 1], "'TLT' is negative"),
        ([1, np.nan, 1], "no number for 'TLT'"),
        ([1, np.inf, 1], "finite.*'TLT'"),
        ({"SPY": "much", "TLT": 1, "GLD": 1}, "'SPY'.*numeric"),
        ([1, 1], "3 assets"),
        ([0, 0, 0], "All budgets are zero"),
    ],
)
def test_bad_budgets_are_named(market, budgets, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.solve(market, budgets=budgets)


def test_a_zero_budget_holds_nothing(frame):
    result = rbcp.solve(rbcp.Scenarios(returns=frame.assign(cash=0.0)), budgets=[1, 0, 2, 0])
    alone = rbcp.solve(rbcp.Scenarios(returns=frame[["SPY", "GLD"]]), budgets=[1, 2])
    assert result.weights[["TLT", "cash"]].tolist() == result.shares[["TLT", "cash"]].tolist() == [0, 0]
    np.testing.assert_allclose(result.weights[["SPY", "GLD"]], alone.weights, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tol": 0}, "tol"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"time_limit": -1}, "time_limit"),
        ({"method": "kelly"}, "kelley"),
        ({"solver": "nothing"}, "installed Pyomo solver"),
        ({"measure": 0.95}, "ExpectedShortfall"),
        ({"measure": SQUARE_ROOT, "method": "rockafellar-uryasev"}, "ExpectedShortfall or EVaR"),
        ({"constraints": [0.2]}, "WeightBounds"),
        ({"signs": [1, 0, 1]}, "'TLT'"),
    ],
)
def test_bad_arguments(market, arguments, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.solve(market, **arguments)


def test_a_bare_table_is_not_a_market(frame):
    with pytest.raises(rbcp.InputError, match=r"Scenarios\(returns="):
        rbcp.solve(frame)


@pytest.mark.parametrize("method", ["auto", "kelley"])
@pytest.mark.parametrize("measure", [ES, rbcp.EVaR(), SQUARE_ROOT], ids=str)
class TestNoSolution:
    @pytest.mark.parametrize("rate", [0.0, 1e-4])
    def test_cash(self, frame, measure, method, rate):
        with pytest.raises(rbcp.NoSolutionError, match="'cash' carries no risk") as caught:
            rbcp.solve(rbcp.Scenarios(returns=frame.assign(cash=rate)), measure, method=method)
        assert caught.value.portfolio.to_dict() == {"SPY": 0, "TLT": 0, "GLD": 0, "cash": 1}

    @pytest.mark.parametrize("carry", [0.0, 1e-3])
    def test_a_mix_that_never_loses(self, frame, measure, method, carry):
        returns = frame.assign(short=carry - 2 * frame["SPY"])
        with pytest.raises(rbcp.NoSolutionError, match=r"'SPY'.*'short'") as caught:
            rbcp.solve(rbcp.Scenarios(returns=returns), measure, method=method)
        portfolio = caught.value.portfolio
        assert portfolio.min() >= 0
        assert portfolio.sum() == pytest.approx(1)
        assert measure.risk(-returns @ portfolio) <= 1e-13


def test_a_risk_that_falls_with_size_has_no_shares():
    returns = 0.001 + 0.01 * np.random.default_rng(0).standard_normal((2000, 2))
    with pytest.raises(rbcp.NoSolutionError, match="holding more"):
        rbcp.solve(rbcp.Scenarios(returns=returns), rbcp.Entropic(1.0))


@QUIET
@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_iterations": 2}, "iteration_limit"), ({"time_limit": 0}, "time_limit"), ({}, "interrupted")],
)
def test_a_stopped_run_keeps_its_best_point(limit, status):
    def press_control_c(iteration):
        if iteration.iteration == 3:
            raise KeyboardInterrupt

    losses = simulated("factor", 20, 1000)
    with pytest.raises(rbcp.NotConvergedError) as caught:
        rbcp.solve(rbcp.Scenarios(losses=losses), method="kelley", on_iteration=press_control_c, **limit)
    best = caught.value.result
    assert best.status == status
    assert isinstance(caught.value, KeyboardInterrupt) == (status == "interrupted")
    assert 1e-9 < best.gap == pytest.approx(recomputed_gap(best, losses))
    assert best.upper_bound == min(iteration.upper_bound for iteration in best.history)


def test_a_gap_beyond_the_arithmetic_is_not_claimed():
    with pytest.raises(rbcp.InputError, match="double precision"):
        rbcp.solve(rbcp.Scenarios(losses=simulated("factor", 3, 100)), tol=1e-17)


def test_history_and_callback(market):
    seen = []
    result = rbcp.solve(market, method="kelley", on_iteration=seen.append)
    assert tuple(seen) == result.history
    lower, upper = np.array([(step.lower_bound, step.upper_bound) for step in seen]).T
    assert (np.diff(lower) >= 0).all()
    assert (np.diff(upper) <= 0).all()
    assert result.gap == pytest.approx(1 - result.lower_bound / result.upper_bound, abs=1e-15)


def test_a_thin_tail_earns_a_warning(market):
    assert rbcp.solve(market).effective_scenarios == pytest.approx(50)
    with pytest.warns(rbcp.DataWarning, match="very few scenarios, 5.0") as caught:
        rbcp.solve(market, rbcp.ExpectedShortfall(0.995))
    assert caught[0].filename == __file__
    with pytest.warns(rbcp.DataWarning, match="very few scenarios"):
        rbcp.solve(rbcp.Scenarios(losses=simulated("factor", 5, 5000)), rbcp.EVaR())


def test_exposures(market):
    result = rbcp.solve(market)
    assert result.exposures(capital=1e6).sum() == pytest.approx(1e6)
    assert rbcp.decompose(market, result.exposures(risk=250.0)).risk == pytest.approx(250.0)
    with pytest.raises(rbcp.InputError, match="exactly one"):
        result.exposures()


def test_decompose_matches_finite_differences(market, frame):
    weights = np.array([0.9, -0.2, 0.3])
    parts = rbcp.decompose(market, dict(zip(frame, weights, strict=True)))
    losses = -frame.to_numpy()
    differences = [(ES.risk(losses @ (weights + step)) - parts.risk) / 1e-7 for step in 1e-7 * np.eye(3)]
    np.testing.assert_allclose(parts.marginal, differences, rtol=1e-6)
    assert parts.contributions.sum() == pytest.approx(parts.risk)


@QUIET
def test_a_measure_that_is_not_convex_is_caught():
    class HistoricalValueAtRisk(rbcp.RiskMeasure):
        def reweight(self, losses, probabilities):
            return np.eye(1, len(losses), np.argsort(losses)[-50])[0]

    with pytest.raises(rbcp.InputError, match="not convex"):
        rbcp.solve(rbcp.Scenarios(losses=simulated("factor", 4, 1000)), HistoricalValueAtRisk())


@pytest.mark.parametrize("second", [1.0001, 0.5])
def test_constraints_cannot_hold_where_the_sides_cancel(second):
    market = rbcp.Moments(covariance=np.diag([1, second**2]))
    with pytest.raises(rbcp.InfeasibleError, match="Cap the leverage"):
        rbcp.solve(market, signs=[1, -1], constraints=[rbcp.WeightBounds(lower={0: 0.6})])
    bounded = rbcp.solve(market, signs=[1, -1], constraints=[rbcp.WeightBounds(-2, 3)])
    np.testing.assert_allclose(bounded.weights, [3, -2], atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "kelley"])
def test_an_equality_has_one_multiplier_whatever_the_solver(method):
    market = rbcp.Scenarios(losses=simulated("hedged", 6, 600))
    fixed = [rbcp.GroupBounds([0, 1], 0.5, 0.5)]
    dual, *others = (rbcp.solve(market, constraints=fixed, method=method, solver=s) for s in ("dual", "ipopt", "highs"))
    assert len(dual.multipliers) == 1
    for other in others:
        assert other.multipliers == pytest.approx(dual.multipliers, rel=1e-3)
        assert other.lower_bound <= dual.upper_bound * (1 + 1e-12)


def test_entropic_risk_near_the_edge_of_existence(stock_returns):
    result = rbcp.solve(rbcp.Scenarios(returns=stock_returns), rbcp.Entropic(0.1), max_iterations=40)
    exposures = result.weights / np.exp(np.log(result.weights).mean())
    tilted = np.exp(-0.1 * stock_returns @ exposures)
    contributions = exposures * (tilted @ -stock_returns)
    np.testing.assert_allclose(contributions / contributions.sum(), 0.05, rtol=1e-2)
