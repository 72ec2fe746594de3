"""Budgets for groups and factors, against conic formulations."""

from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.mandate.conic import conic_constraints, conic_minimum, conic_risk, random_returns, worst_violation

pytestmark = pytest.mark.filterwarnings("ignore:The risk rests on very few")

ES, VOLATILITY = rbcp.ExpectedShortfall(0.85), rbcp.Volatility()
MEASURES = [ES, VOLATILITY, rbcp.EVaR(0.7), rbcp.MeanAbsoluteDeviation(), rbcp.Entropic(30)]
RETURNS = random_returns(3, assets=8)
MARKET = rbcp.Scenarios(returns=RETURNS)
GROUPS, SHARES = {"a": [0, 1, 2], "b": [3, 4, 5, 6], "c": [7]}, np.array([0.5, 0.3, 0.2])
MEMBERS = np.array([np.isin(range(8), members) for members in GROUPS.values()], dtype=float)
LOADINGS = np.random.default_rng(0).normal([1.0, 0.3, 0.2], 0.5, (8, 3))
SIDES = np.array([1, 1, 1, -1, 1, 1, 1, 1])
# The budgets, the signs, and the forms and their budgets as the conic programme has them.
KINDS = {
    "groups": (rbcp.GroupBudgets(SHARES, GROUPS, "least-risk"), None, MEMBERS, SHARES),
    "groups with a short": (rbcp.GroupBudgets(SHARES, GROUPS, "least-risk"), SIDES, MEMBERS * SIDES, SHARES),
    "long factors": (rbcp.FactorBudgets(SHARES, LOADINGS), None, LOADINGS.T, SHARES),
    "free factors": (rbcp.FactorBudgets(SHARES, LOADINGS), "free", LOADINGS.T, SHARES),
    "blend": (
        rbcp.FactorBudgets(SHARES, LOADINGS, assets=0.2),
        None,
        np.vstack([LOADINGS.T, np.eye(8)]),
        np.append(0.8 * SHARES, np.full(8, 0.025)),
    ),
}
LIMITS = {
    "none": [],
    "linear": [rbcp.WeightBounds(-0.2, 0.22), rbcp.GroupBounds([0, 4], lower=0.3)],
    "convex": [rbcp.MaxTurnover(np.full(8, 1 / 8), 0.35), rbcp.MaxTrackingError(np.full(8, 1 / 8), 0.0025)],
}


@cache
def conic(kind, measure, limits="none"):
    _, signs, forms, budgets = KINDS[kind]
    exposures = cp.Variable(8)
    risk, cones = conic_risk(measure, -100 * RETURNS @ exposures)
    sides = [] if isinstance(signs, str) else [cp.multiply(1 if signs is None else signs, exposures) >= 0]
    stated = [budgets @ cp.log(forms @ exposures) >= 0, *sides, *cones]
    value = conic_minimum(risk, stated + conic_constraints(LIMITS[limits], RETURNS, exposures))
    return exposures.value / abs(exposures.value.sum()), value / 100


def check(kind, measure, limits="none", **settings):
    budgets, signs, *_ = KINDS[kind]
    result = rbcp.solve(MARKET, measure, budgets, signs=signs, constraints=LIMITS[limits], **settings)
    weights, value = conic(kind, measure, limits)
    assert result.gap <= 1e-9
    assert result.lower_bound == pytest.approx(value, rel=1e-7)
    assert result.weights.tolist() == pytest.approx(weights, abs=2e-4)
    assert worst_violation(LIMITS[limits], RETURNS, result.weights) <= 1e-9
    return result


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_forms_agree_with_a_conic_solver(kind, measure):
    check(kind, measure)


@pytest.mark.parametrize("limits", ["linear", "convex"])
@pytest.mark.parametrize("measure", [ES, VOLATILITY], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_forms_under_limits(kind, measure, limits):
    assert check(kind, measure, limits).multipliers


@pytest.mark.parametrize("method", ["auto", "kelley"])
@pytest.mark.parametrize("solver", ["dual", "highs", "ipopt"])
@pytest.mark.parametrize("kind", ["groups", "free factors", "blend"])
def test_forms_with_every_solver(kind, solver, method):
    check(kind, ES, "linear", solver=solver, method=method)


def test_a_group_carries_its_budget_and_drops_members():
    result = check("groups", ES)
    np.testing.assert_allclose(MEMBERS @ result.shares, SHARES, atol=1e-5)
    assert (result.weights == 0).any()
    assert result.budgets.isna().all()


def test_free_factors_carry_all_the_risk_and_long_ones_report_their_true_shares():
    def shares(result):
        marginal = np.linalg.lstsq(LOADINGS, result.marginal.to_numpy())[0]
        return marginal * (result.weights.to_numpy() @ LOADINGS) / result.risk

    free = check("free factors", ES)
    np.testing.assert_allclose(shares(free), SHARES, atol=1e-5)
    assert "10 times" in free.certifies
    assert np.abs(shares(check("long factors", ES)) - SHARES).max() > 0.01


@pytest.mark.parametrize(
    ("within", "names", "expected"),
    [
        ("equal", "ABCD", [0.2, 0.2, 0.2, 0.4]),
        ("equal", "ACD", [0.3, 0.3, 0.4]),
        ({"A": 3, "B": 2, "C": 1}, "ABCD", [0.3, 0.2, 0.1, 0.4]),
        ({"A": 3, "B": 2, "C": 1}, "ACD", [0.45, 0.15, 0.4]),
        ({"b": 0}, "ABCD", [0.3, 0.0, 0.3, 0.4]),
    ],
)
def test_a_budget_stays_whole_without_a_member(within, names, expected):
    market = rbcp.Scenarios(returns=RETURNS[:, : len(names)], names=list(names))
    groups = pd.Series({"A": "equity", "B": "equity", "C": "equity", "D": "bonds"})
    result = rbcp.solve(market, "volatility", rbcp.GroupBudgets({"Equity": 60, "bonds": 40}, groups, within))
    np.testing.assert_allclose(result.shares, expected, atol=1e-7)


def test_a_group_without_assets_is_warned_of():
    with pytest.warns(rbcp.DataWarning, match="'d' has no asset"):
        result = rbcp.solve(MARKET, VOLATILITY, rbcp.GroupBudgets([5, 3, 2, 9], GROUPS | {"d": ["absent"]}))
    np.testing.assert_allclose(MEMBERS @ result.shares, SHARES, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rbcp.GroupBudgets({"a": 1}, GROUPS), "'b', 'c' has no budget"),
        (lambda: rbcp.GroupBudgets({"z": 1}, GROUPS), "the groups are 'a', 'b', 'c'"),
        (lambda: rbcp.GroupBudgets([1, -1, 1], GROUPS), "must not be negative"),
        (lambda: rbcp.GroupBudgets(None, GROUPS, "best"), "'equal', 'least-risk'"),
        (lambda: rbcp.solve(MARKET, ES, rbcp.GroupBudgets(None, {"a": [0, 1]})), "No group has 2, 3"),
        (lambda: rbcp.solve(MARKET, ES, rbcp.GroupBudgets(None, GROUPS, {0: 2})), "within 'a' leave out 1, 2"),
        (lambda: rbcp.FactorBudgets([1, 1], LOADINGS), "2 budgets for the 3 factors"),
        (lambda: rbcp.FactorBudgets(None, LOADINGS, assets=20), "from 0 to 1"),
        (lambda: rbcp.solve(MARKET, signs="free"), "needs FactorBudgets"),
        (lambda: rbcp.solve(MARKET, ES, KINDS["blend"][0], signs="free"), "without a part for assets"),
        (lambda: rbcp.solve(MARKET, ES, KINDS["groups"][0], method="sgd"), "needs a budget for each asset"),
        (
            lambda: rbcp.solve(
                MARKET, ES, KINDS["free factors"][0], signs="free", normalise="gross", constraints=LIMITS["linear"]
            ),
            "not convex",
        ),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(rbcp.InputError, match=message):
        call()


def test_factors_that_no_long_book_is_exposed_to_are_named():
    loadings = pd.DataFrame({"market": np.ones(8), "rates": -np.arange(1.0, 9.0)})
    with pytest.raises(rbcp.InfeasibleError, match="positive exposure to 'rates'"):
        rbcp.solve(MARKET, ES, rbcp.FactorBudgets(None, loadings))
    assert rbcp.solve(MARKET, ES, rbcp.FactorBudgets(None, loadings * [1, -1])).gap <= 1e-9


@pytest.mark.parametrize("method", ["auto", "kelley"])
def test_limits_that_only_a_highly_levered_book_meets_are_not_refused(method):
    rng = np.random.default_rng(0)
    market, loadings = rbcp.Scenarios(losses=rng.normal(size=(300, 8))), rng.uniform(0, 0.3, (8, 2))
    loadings[0], centre = 1, np.array([150, *[-149 / 7] * 7])
    ball = rbcp.PyomoConstraints(lambda w: sum((w[i] - centre[i]) ** 2 for i in range(8)) <= 100)
    budgets = rbcp.FactorBudgets([1, 1], loadings)
    result = rbcp.solve(market, ES, budgets, signs="free", constraints=ball, method=method, tol=1e-5)
    assert np.linalg.norm(result.weights - centre) == pytest.approx(10, abs=1e-2)


def test_limits_that_empty_a_group_are_named():
    seen, limit = [], rbcp.GroupBounds([0, 1, 2], upper=0, name="A")
    with pytest.raises(rbcp.InfeasibleError, match="exposure to 'a' cannot be positive") as caught:
        rbcp.solve(MARKET, ES, KINDS["groups"][0], constraints=[limit], on_iteration=seen.append)
    assert caught.value.conflict == ("weight of A <= 0",)
    assert len(seen) < 30


@pytest.mark.parametrize("measure", [ES, VOLATILITY], ids=repr)
@pytest.mark.parametrize("rate", [0.0, 1e-4])
def test_cash_in_a_group_leaves_no_solution(measure, rate):
    returns = np.where(np.arange(8) == 1, rate, RETURNS)
    with pytest.raises(rbcp.NoSolutionError) as caught:
        rbcp.solve(rbcp.Scenarios(returns=returns), measure, KINDS["groups"][0])
    assert measure.risk(-returns @ caught.value.portfolio) <= 1e-15


def test_free_signs_find_an_arbitrage():
    returns = np.column_stack([RETURNS, RETURNS[:, 0] + 0.001])
    budgets = rbcp.FactorBudgets(SHARES, np.vstack([LOADINGS, LOADINGS[0]]))
    with pytest.raises(rbcp.NoSolutionError) as caught:
        rbcp.solve(rbcp.Scenarios(returns=returns), ES, budgets, signs="free")
    assert ES.risk(-returns @ caught.value.portfolio) <= 0


def test_the_path_to_the_frontier_leaves_out_a_group_without_a_budget():
    budgets = rbcp.GroupBudgets([1, 0, 1], GROUPS, "least-risk")
    path = rbcp.portfolios.risk_budgeting_path(MARKET, VOLATILITY, budgets, points=3)
    assert not path.weights[GROUPS["b"]].to_numpy().any()
    assert path.floors[-1] == pytest.approx(RETURNS.mean(axis=0)[[0, 1, 2, 7]].max())


def test_cash_without_any_exposure_leaves_the_weights_open():
    market = rbcp.Scenarios(returns=np.c_[RETURNS, np.zeros(len(RETURNS))])
    with pytest.raises(rbcp.NoSolutionError, match=r"not determined.*neither risk nor exposure") as caught:
        rbcp.solve(market, ES, rbcp.FactorBudgets(SHARES, np.vstack([LOADINGS, np.zeros(3)])))
    assert caught.value.portfolio[8] == 1


@pytest.mark.parametrize("measure", ["es:0.9", "volatility", "evar:0.9"])
@pytest.mark.parametrize(("apart", "tol"), [(1e-5, 1e-9), (1e-9, 1e-5)])
def test_free_factors_find_the_same_risk_through_assets_that_nearly_repeat_each_other(measure, apart, tol):
    """The hedges span the same portfolios as assets that are far apart, so the least risk is the same."""
    rng = np.random.default_rng(0)
    losses, loadings = rng.standard_t(5, (400, 8)), rng.normal(0.5, 0.7, (8, 2))
    mixing = np.geomspace(1, apart, 8)[:, None] * np.linalg.qr(rng.normal(size=(8, 8)))[0]

    def solved(basis, tol):
        budgets = rbcp.FactorBudgets({"a": 2, "b": 1}, pd.DataFrame(basis.T @ loadings, columns=["a", "b"]))
        market = rbcp.Scenarios(losses=losses @ basis)
        result = rbcp.solve(market, measure, budgets, signs="free", tol=tol)
        assert rbcp.verify(result, market)
        return result.upper_bound

    assert solved(mixing, tol) == pytest.approx(solved(np.eye(8), 1e-9), rel=2 * tol)
