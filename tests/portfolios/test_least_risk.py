"""Minimum risk and generalised mean portfolios, against conic programmes and closed forms."""

import cvxpy as cp
import numpy as np
import pytest

import rbcp
from rbcp import portfolios
from tests.mandate.conic import conic_least_risk, random_constraints, random_returns, worst_violation

ES, VOLATILITY = rbcp.ExpectedShortfall(0.85), rbcp.Volatility()
MEASURES = [ES, rbcp.EVaR(0.7), rbcp.WorstCase(), VOLATILITY, rbcp.MeanStd(2), rbcp.MeanAbsoluteDeviation()]
RETURNS = random_returns(1, hedged=True)
MARKET = rbcp.Scenarios(returns=RETURNS)
BUDGETS = np.array([3, 1, 2, 1, 2, 1]) / 10


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize("kind", ["none", "linear", "convex"])
def test_minimum_risk_agrees_with_a_conic_solver(measure, kind):
    constraints = [] if kind == "none" else random_constraints(2, RETURNS, rbcp.EVaR(0.9) if kind == "convex" else None)
    found = portfolios.minimum_risk(MARKET, measure, constraints=constraints)
    assert found.risk == pytest.approx(conic_least_risk(RETURNS, measure, constraints), rel=1e-7)
    assert found.risk == pytest.approx(measure.risk(-RETURNS @ found.weights), rel=1e-12)
    assert found.gap <= 1e-9
    assert found.weights.min() >= 0
    assert found.weights.sum() == pytest.approx(1, abs=1e-14)
    assert worst_violation(constraints, RETURNS, found.weights) <= 1e-9
    if kind == "none":
        assert found.shares.tolist() == pytest.approx(found.weights.tolist(), abs=1e-4)


@pytest.mark.parametrize("measure", [ES, rbcp.EVaR(0.7), rbcp.MeanAbsoluteDeviation()], ids=repr)
@pytest.mark.parametrize("drift", [0.0, 0.02], ids=["some risk", "a sure gain"])
@pytest.mark.parametrize("limited", [False, True])
def test_the_least_risk_of_many_assets_needs_no_cut_for_each_kink(measure, drift, limited):
    rng = np.random.default_rng(3)
    returns = drift + 0.01 * (rng.standard_t(4, (300, 60)) + rng.normal(size=(300, 2)) @ rng.normal(size=(2, 60)))
    constraints = [rbcp.WeightBounds(upper=0.04), rbcp.MaxRisk(rbcp.WorstCase(), 0.006 - drift)] * limited
    found = portfolios.minimum_risk(rbcp.Scenarios(returns=returns), measure, constraints=constraints)
    assert found.iterations <= 3
    assert found.risk == pytest.approx(conic_least_risk(returns, measure, constraints), rel=1e-6)
    assert worst_violation(constraints, returns, found.weights) <= 1e-9


def test_a_linear_programme_whose_weights_miss_their_sum_still_counts(monkeypatch):
    from rbcp.engine.invested import shortfall

    def rounded(*arguments, exact=shortfall.solve_highs):
        solved = exact(*arguments)
        return solved._replace(point=solved.point * (1 - 1e-11))

    monkeypatch.setattr(shortfall, "solve_highs", rounded)
    assert portfolios.minimum_risk(MARKET, ES).iterations == 1


def test_shortfall_takes_one_linear_programme_and_respects_probabilities():
    counts = np.random.default_rng(0).integers(0, 4, len(RETURNS))
    found = portfolios.minimum_risk(rbcp.Scenarios(returns=RETURNS, probabilities=counts / counts.sum()), ES)
    assert found.iterations == 1
    assert found.risk == pytest.approx(conic_least_risk(np.repeat(RETURNS, counts, axis=0), ES), rel=1e-7)


def test_a_measure_that_is_not_homogeneous():
    weights = cp.Variable(6, nonneg=True)
    entropic = (cp.log_sum_exp(-50 * RETURNS @ weights) - np.log(len(RETURNS))) / 50
    expected = cp.Problem(cp.Minimize(1e3 * entropic), [cp.sum(weights) == 1]).solve("CLARABEL") / 1e3
    assert portfolios.minimum_risk(MARKET, rbcp.Entropic(50)).risk == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("measure", [rbcp.EVaR(0.7), VOLATILITY, ES], ids=repr)
def test_a_multiplier_is_the_price_of_its_bound(measure):
    def least(cap):
        return portfolios.minimum_risk(MARKET, measure, constraints=[rbcp.GroupBounds([0, 3], upper=cap)], tol=1e-12)

    slope = (least(0.2 + 1e-5).risk - least(0.2 - 1e-5).risk) / 2e-5
    assert least(0.2).multipliers == {"weight of 0 + 3 <= 0.2": pytest.approx(-slope, rel=1e-3)}


def conic_mean(sizes, order):
    if np.isinf(order):
        return cp.max(sizes) if order > 0 else cp.min(sizes)
    if order == 0:
        return cp.geo_mean(sizes, (10 * BUDGETS).round().astype(int).tolist())
    return cp.pnorm(cp.multiply(BUDGETS ** (1 / order), sizes), order)


@pytest.mark.parametrize("measure", [ES, VOLATILITY], ids=repr)
@pytest.mark.parametrize("order", [-np.inf, -2, 0, 0.5, 1, 1.5, 2, 8, np.inf])
@pytest.mark.parametrize("sides", ["long", "signed", "free"])
def test_generalised_mean_agrees_with_a_conic_solver(measure, order, sides):
    signs = np.array([1, 1, -1, 1, 1, 1]) if sides == "signed" else np.ones(6)
    keywords = {"long": {}, "signed": {"signs": signs}, "free": {"long_only": False}}[sides]
    if sides == "free" and order < 1:
        with pytest.raises(rbcp.InputError, match="only from order 1 up"):
            portfolios.generalised_mean(MARKET, measure, order=order, bound=0.1, **keywords)
        return
    inside = np.where(signs < 0, -0.05, 1.0) if order >= 1 else signs * BUDGETS
    bound = float(conic_mean(np.abs(inside / inside.sum()), order).value) * (1.02 if order >= 1 else 0.99)

    def domain(weights):
        if sides == "free":
            return [conic_mean(cp.abs(weights), order) <= bound]
        sizes = cp.multiply(signs, weights)
        return [sizes >= 0, conic_mean(sizes, order) <= bound if order >= 1 else conic_mean(sizes, order) >= bound]

    found = portfolios.generalised_mean(MARKET, measure, order=order, bound=bound, budgets=BUDGETS, **keywords)
    assert found.risk == pytest.approx(conic_least_risk(RETURNS, measure, domain=domain), rel=1e-7)
    excess = conic_mean(found.weights.abs().to_numpy(), order).value - bound
    assert (excess if order >= 1 else -excess) <= 1e-9
    assert sides == "free" or (found.weights * signs >= 0).all()


@pytest.mark.parametrize("order", [-np.inf, -1, 0, 0.5, 2, 7, np.inf])
def test_the_tightest_bound_gives_equal_weights_and_a_tighter_one_is_refused(order):
    found = portfolios.generalised_mean(MARKET, ES, order=order, bound=1 / 6)
    assert found.weights.tolist() == pytest.approx([1 / 6] * 6, abs=1e-12)
    with pytest.raises(rbcp.InfeasibleError) as caught:
        portfolios.generalised_mean(MARKET, ES, order=order, bound=0.15 if order > 1 else 0.2)
    assert caught.value.nearest == pytest.approx(1 / 6, rel=1e-8)


def test_a_norm_bound_shrinks_the_covariance():
    covariance = np.cov(RETURNS.T, ddof=0)
    shrunk = np.linalg.solve(covariance + 1e-4 * np.eye(6), np.ones(6))
    shrunk /= shrunk.sum()
    bound = np.linalg.norm(shrunk) / np.sqrt(6)
    found = portfolios.generalised_mean(MARKET, VOLATILITY, order=2, bound=bound, long_only=False)
    assert found.weights.tolist() == pytest.approx(shrunk, abs=1e-7)


def test_order_one_limits_the_short_sales():
    market = rbcp.Moments(covariance=[[0.01, 0.018], [0.018, 0.04]])
    found = portfolios.generalised_mean(market, order=1, bound=(1 + 2 * 0.2) / 2, long_only=False)
    assert found.weights.tolist() == pytest.approx([1.2, -0.2], abs=1e-9)


def test_a_risk_that_falls_without_end_is_reported():
    with pytest.raises(rbcp.NoSolutionError, match="still falling"):
        portfolios.generalised_mean(MARKET, rbcp.MeanStd(0.001), order=1, bound=np.inf, long_only=False)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"order": np.nan, "bound": 1}, "order must be a number"),
        ({"order": 2, "bound": 0}, "must be positive"),
        ({"order": 0, "bound": np.inf}, "finite below order 1"),
        ({"order": 2, "bound": 1, "budgets": [0, 1, 1, 1, 1, 1]}, "Every budget"),
        ({"order": 2, "bound": 1, "signs": -1}, "every asset held short"),
        ({"order": 2, "bound": 1, "tol": 0}, "tol"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(rbcp.InputError, match=message):
        portfolios.generalised_mean(MARKET, **keywords)


def test_a_measure_whose_cuts_overstate_its_risk_is_not_certified():
    class Quantile(rbcp.RiskMeasure):
        def reweight(self, losses, probabilities):
            return np.eye(1, len(losses), np.argsort(losses)[int(0.9 * len(losses))])[0]

    market = rbcp.Scenarios(returns=np.random.default_rng(0).normal(0, 0.01, (200, 5)))
    with pytest.raises(rbcp.InputError, match="not convex"):
        portfolios.minimum_risk(market, Quantile())
