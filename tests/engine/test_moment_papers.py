"""The papers' worked examples on means and covariances."""

import itertools
import re

import numpy as np
import pytest
from scipy import stats

import rbcp
from tests.paper_cases import CASES, cases, covariance_of, mean_returns_of


def problem_of(case):
    inputs = case["inputs"]
    market = rbcp.Moments(covariance=covariance_of(inputs), mean=mean_returns_of(inputs))
    return market, rbcp.MeanStd(inputs["c"]) if "c" in inputs else rbcp.Volatility(), inputs.get("budgets")


def assert_matches(case, found):
    for key, expected in case["recomputed"].items():
        np.testing.assert_allclose(found[key](), expected, rtol=1e-7, atol=1e-9, err_msg=key)


def least_risk(market, measure):
    import cvxpy

    weights = cvxpy.Variable(len(market.names), nonneg=True)
    volatility = cvxpy.norm(np.linalg.cholesky(market.covariance).T @ weights)
    objective = cvxpy.Minimize(measure.c * volatility - market.expected_returns @ weights)
    cvxpy.Problem(objective, [sum(weights) == 1]).solve(
        "CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10
    )
    return rbcp.decompose(market, weights.value, measure).risk


def readings(portfolio, market):
    split = rbcp.split_contributions(portfolio)
    return {
        "weights": lambda: portfolio.weights,
        "risk": lambda: portfolio.risk,
        "marginal_risks": lambda: portfolio.marginal,
        "risk_contributions": lambda: portfolio.contributions,
        "risk_shares": lambda: portfolio.shares,
        "return_shares": lambda: split.performance_share,
        "volatility_shares": lambda: split.volatility_share,
        "expected_return": split.performance.sum,
        "volatility": split.volatility.sum,
        "sharpe_ratio": lambda: split.performance.sum() / split.volatility.sum(),
        "omega": lambda: portfolio.measure.c * split.volatility.sum() / portfolio.risk,
        "implied_returns": lambda: rbcp.implied_returns(portfolio),
        "min_risk": lambda: least_risk(market, portfolio.measure),
    }


def root(case, **keywords):
    with pytest.warns(rbcp.DataWarning, match="neither certified nor known to be unique"):
        result = rbcp.solve(*problem_of(case), method="root", **keywords)
    assert result.status == "root"
    assert np.isnan([result.gap, result.lower_bound, result.upper_bound]).all()
    return result


@cases("decomposition")
def test_decomposition(case):
    market, measure, _ = problem_of(case)
    assert_matches(case, readings(rbcp.decompose(market, case["inputs"]["weights"], measure), market))


@cases("risk_budget", where=lambda case: "scenario_losses" not in case["inputs"])
def test_risk_budgeting(case):
    market, measure, budgets = problem_of(case)
    assert_matches(case, readings(rbcp.solve(market, measure, budgets), market))


@cases("risk_budget", where=lambda case: case["id"].startswith("fassino"))
def test_a_stalled_fixed_point_is_finished_by_newton(case):
    with pytest.warns(rbcp.DataWarning, match="stalled"):
        result = rbcp.solve(*problem_of(case), method="fixed-point")
    assert result.method == "fixed-point, then newton"
    assert_matches(case, {"weights": lambda: result.weights})


@pytest.mark.parametrize(("name", "years"), [("1q", 1 / 4), ("1m", 1 / 12), ("1w", 1 / 52), ("1d", 1 / 260)])
def test_holding_periods(name, years):
    market, measure, _ = problem_of(CASES["roncalli2013_table15_1y"])
    assert_matches(
        CASES[f"roncalli2013_table15_{name}"], {"weights": lambda: rbcp.solve(market.scaled(years), measure).weights}
    )


@cases("sharpe_bounds")
def test_sharpe_bounds(case):
    low, high = rbcp.sharpe_bounds(problem_of(case)[0])
    assert_matches(case, {"sharpe_min": lambda: low, "sharpe_max": lambda: high})


def test_sharpe_bounds_with_losing_and_riskless_assets():
    assert rbcp.sharpe_bounds(rbcp.Moments(covariance=np.eye(2), mean=[-0.3, -0.4])) == pytest.approx((-0.5, -0.3))
    assert rbcp.sharpe_bounds(rbcp.Moments(covariance=np.diag([1, 0]), mean=[0.3, 0.01])) == (0.3, np.inf)


@cases("no_solution", "negative_risk", where=lambda case: case["id"].startswith("roncalli"))
def test_too_small_a_c_is_told_its_bound(case):
    market, measure, budgets = problem_of(case)
    with pytest.raises(rbcp.NoSolutionError) as raised:
        rbcp.solve(market, measure, budgets)
    assert rbcp.decompose(market, raised.value.portfolio, measure).risk <= 1e-15
    if "min_risk" in case["recomputed"]:
        assert least_risk(market, measure) == pytest.approx(case["recomputed"]["min_risk"], abs=1e-7)
    bound = float(re.search(r"must exceed ([\d.]+),", str(raised.value))[1])
    assert rbcp.solve(market, rbcp.MeanStd(bound * 1.0001), budgets).risk > 0
    with pytest.raises(rbcp.NoSolutionError):
        rbcp.solve(market, rbcp.MeanStd(bound * 0.9999), budgets)


@cases("negative_risk", "counterexample", where=lambda case: "solutions" in case["recomputed"])
def test_roots(case):
    solutions = np.array(case["recomputed"]["solutions"])
    result = root(case)
    assert np.abs(solutions - result.weights.to_numpy()).max(axis=1).min() < 1e-7
    assert result.risk == pytest.approx(rbcp.decompose(problem_of(case)[0], result.weights, result.measure).risk)
    for solution in solutions:
        np.testing.assert_allclose(root(case, start=solution.round(2)).weights, solution, atol=1e-7)


def test_no_root_is_made_up():
    with pytest.raises(rbcp.NoSolutionError, match="met no root"):
        rbcp.solve(*problem_of(CASES["roncalli2013_section4.2.1_means50"]), method="root")


@cases("all_solutions")
@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
def test_all_solutions_of_two_assets(case):
    found = {}
    for signs, first in itertools.product([(1, 1), (1, -1), (-1, 1)], [0.2, 0.5]):
        try:
            result = rbcp.solve(
                *problem_of(case), signs=signs, method="root", start=np.multiply(signs, [first, 1 - first])
            )
        except rbcp.NoSolutionError:
            continue
        if result.weights.sum() > 0:
            found[round(result.weights[0], 6)] = result
    results = [found[key] for key in sorted(found)]
    market, measure, _ = problem_of(case)
    readers = {
        "solutions": lambda: [result.weights for result in results],
        "risks": lambda: [result.risk for result in results],
        "equal_weights_risk": lambda: rbcp.decompose(market, [0.5, 0.5], measure).risk,
    }
    assert_matches(case, readers)


@cases("degenerate")
def test_singular_markets_without_a_solution(case):
    with pytest.raises(rbcp.NoSolutionError) as raised:
        rbcp.solve(*problem_of(case))
    vertices, weights = np.array(case["recomputed"]["zero_risk_vertices"]), raised.value.portfolio.to_numpy()
    mixture = np.linalg.lstsq(vertices.T, weights)[0]
    np.testing.assert_allclose(mixture @ vertices, weights, atol=1e-9)


@cases("counterexample", where=lambda case: case["id"].startswith("asimit"))
def test_risk_budgeting_can_be_riskier_than_equal_weights(case):
    market, measure, budgets = problem_of(case)
    signs = np.array(case["inputs"].get("signs", [1] * len(budgets)))
    result = rbcp.solve(market, measure, budgets, signs=signs)
    found = {"weights": lambda: result.weights, "risk": lambda: result.risk}
    for name, sizes in {"equal": signs, "budget": signs * budgets}.items():
        risk = rbcp.decompose(market, sizes / sizes.sum(), measure).risk
        for key in (f"{name}_weights_risk", f"signed_{name}_weights_risk"):
            found |= {key: lambda risk=risk: risk, f"at_most_{key}": lambda risk=risk: result.risk <= risk}
    assert_matches(case, found)


@cases("formula", where=lambda case: "distribution" in case["inputs"])
def test_gaussian_formulas(case):
    inputs = case["inputs"]
    measure = {"cvar": rbcp.ExpectedShortfall, "evar": rbcp.EVaR}[inputs["risk_measure"]](inputs["level"])
    assert_matches(case, {"risk": lambda: rbcp.decompose(problem_of(case)[0], inputs["weights"], measure).risk})


def test_the_markowitz_portfolio_minimises_mean_std_at_c_equal_to_sigma_over_gamma():
    case = CASES["roncalli2013_gamma_to_c"]
    market, expected = problem_of(case)[0], case["recomputed"]
    c = rbcp.decompose(market, expected["weights"]).risk / case["inputs"]["gamma"]
    assert c == pytest.approx(expected["c"], rel=1e-9)
    assert np.ptp(rbcp.decompose(market, expected["weights"], rbcp.MeanStd(c)).marginal) < 1e-9


class Quantile(rbcp.RiskMeasure):
    """Value-at-risk at 95%, which is linear, and so convex, on comonotonic losses."""

    def reweight(self, losses, probabilities):
        return np.eye(1, len(losses), np.argsort(losses)[int(0.95 * len(losses))])[0]


@cases("comonotonic")
@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
def test_comonotonic_losses_get_inverse_risk_weights(case):
    normal = stats.norm.ppf((np.arange(100_010) + 0.5) / 100_010)
    market = rbcp.Scenarios(losses=np.column_stack([normal, normal**3]))
    measure = Quantile() if case["inputs"]["risk_measure"] == "var" else rbcp.ExpectedShortfall(0.95)
    result = rbcp.solve(market, measure)
    np.testing.assert_allclose(result.weights, case["recomputed"]["weights"], rtol=5e-4)
    np.testing.assert_allclose(result.marginal, case["recomputed"]["standalone_risks"], rtol=5e-4)


def test_implied_returns_make_a_volatility_portfolio_the_tangency_portfolio():
    covariance = covariance_of(CASES["roncalli2013_table1"]["inputs"])
    result = rbcp.solve(rbcp.Moments(covariance=covariance))
    implied = rbcp.implied_returns(result, sharpe=0.4)
    tangency = np.linalg.solve(covariance, implied)
    np.testing.assert_allclose(tangency / tangency.sum(), result.weights)
    assert implied @ result.weights / result.risk == pytest.approx(0.4)
    with pytest.raises(rbcp.InputError, match="Give sharpe="):
        rbcp.implied_returns(result)
    with pytest.raises(rbcp.InputError, match="below c"):
        rbcp.implied_returns(rbcp.solve(rbcp.Moments(covariance=covariance), rbcp.MeanStd(1)), sharpe=1)


def test_a_gaussian_shortfall_is_told_the_sharpe_bound_of_its_sides():
    market = rbcp.Moments(covariance=np.eye(3), mean=[3.0, -4.0, 9.0])
    with pytest.raises(rbcp.NoSolutionError, match=r"c is 2.06271 but must exceed 5, .* with these signs"):
        rbcp.solve(market, rbcp.ExpectedShortfall(0.95), [1, 1, 0], signs=[1, -1, 1])
