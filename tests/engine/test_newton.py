import numpy as np
import pytest
from scipy.optimize import minimize

import rbcp
from rbcp import InputError, MeanStd, Moments, Volatility

METHODS = ["newton", "fixed-point", "root"]


def random_market(seed, assets, rank=None):
    generator = np.random.default_rng(seed)
    scales = 10 ** generator.uniform(-3, 1, assets)
    root = generator.normal(size=(assets, rank or 2 * assets)) * scales[:, None]
    return Moments(covariance=root @ root.T / root.shape[1], mean=scales * generator.normal(0.1, 0.2, assets))


def shares_of(market, weights, c=None):
    weights = np.asarray(weights)
    marginal = market.covariance @ weights / np.sqrt(weights @ market.covariance @ weights)
    contributions = weights * (marginal if c is None else c * marginal - market.expected_returns)
    return contributions / contributions.sum()


@pytest.mark.parametrize("assets", [1, 2, 10, 150])
@pytest.mark.parametrize("margin", [None, 2.0, 1.001])
@pytest.mark.parametrize("seed", range(3))
def test_shares_meet_the_budgets(seed, margin, assets):
    market = random_market(seed, assets)
    c = margin and margin * max(rbcp.sharpe_bounds(market)[1], 0.1)
    budgets = np.random.default_rng(seed).dirichlet(np.ones(assets))
    result = rbcp.solve(market, MeanStd(c) if c else None, budgets, start=budgets[::-1] if seed else None)
    assert (result.method, result.status) == ("newton", "converged")
    np.testing.assert_allclose(shares_of(market, result.weights, c), budgets, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_the_bounds_are_those_of_the_weights_and_marginals_and_bracket_the_optimum(method):
    market, budgets = rbcp.markets.benchmark("hedged", 6).moments, np.arange(1, 7) / 21

    def ratio(weights):
        return np.sqrt(weights @ market.covariance @ weights) / np.prod(weights**budgets)

    optimum = np.exp(minimize(lambda logs: np.log(ratio(np.exp(logs))), np.zeros(6), tol=1e-12).fun)
    result = rbcp.solve(market, budgets=budgets, method=method, tol=1e-3)
    assert result.upper_bound == pytest.approx(ratio(result.weights.to_numpy()), rel=1e-12)
    assert result.lower_bound == pytest.approx(np.prod((result.marginal / budgets) ** budgets), rel=1e-12)
    for step in result.history:
        assert step.lower_bound * (1 - 1e-11) <= optimum <= step.upper_bound * (1 + 1e-11)
        assert step.gap == pytest.approx(1 - step.lower_bound / step.upper_bound, abs=1e-14)


@pytest.mark.parametrize("assets", [5, 100])
@pytest.mark.parametrize("smallest", [1e-9, 1e-100])
@pytest.mark.parametrize("seed", range(3))
def test_tiny_budgets_among_hedges(seed, smallest, assets):
    market = random_market(seed, assets)
    budgets = np.geomspace(1, smallest, assets)
    result = rbcp.solve(market, budgets=budgets)
    assert result.weights.min() > 0
    np.testing.assert_allclose(shares_of(market, result.weights), budgets / budgets.sum(), rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_signs_and_zero_budgets(method):
    market = rbcp.markets.benchmark("factor", 5).moments
    result = rbcp.solve(market, budgets=[4, 0, 1, 3, 2], signs=[1, -1, -1, 1, 1], method=method)
    assert np.sign(result.weights).tolist() == [1, 0, -1, 1, 1]
    np.testing.assert_allclose(shares_of(market, result.weights), [0.4, 0, 0.1, 0.3, 0.2], atol=1e-8)
    np.testing.assert_allclose(result.marginal, rbcp.decompose(market, result.weights).marginal, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_matter(method, unit):
    result = rbcp.solve(Moments(covariance=unit * np.diag([1.0, 9.0])), method=method)
    assert result.weights.tolist() == pytest.approx([0.75, 0.25], rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "kelley"])
def test_scenarios_give_scenario_weights(stock_returns, method):
    returns = stock_returns.iloc[:500, :5]
    result = rbcp.solve(rbcp.Scenarios(returns=returns), MeanStd(2), method=method)
    exact = rbcp.solve(Moments(covariance=returns.cov(ddof=0), mean=returns.mean()), MeanStd(2))
    assert result.upper_bound == pytest.approx(exact.upper_bound, rel=1e-9)
    np.testing.assert_allclose(-result.scenario_weights() @ returns, result.marginal, rtol=1e-9)


def test_a_singular_covariance_solves_where_a_solution_exists():
    twins = Moments(covariance=[[1.0, 2.0], [2.0, 4.0]])
    assert rbcp.solve(twins).weights.tolist() == pytest.approx([2 / 3, 1 / 3])
    root = np.random.default_rng(0).normal(0.3, 1, (120, 40))
    market = Moments(covariance=root @ root.T)
    np.testing.assert_allclose(shares_of(market, rbcp.solve(market).weights), 1 / 120, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
def test_a_solution_on_the_kink_of_a_perfect_hedge():
    # The losses are 0.1 + X and 0.2 - 2 X. Any weights but (2, 1) add a volatility that outweighs the gain.
    losses = np.array([[1.1, -1.8], [-0.9, 2.2]])
    result = rbcp.solve(rbcp.Scenarios(losses=losses), MeanStd(2), [0.2, 0.8])
    assert result.weights.tolist() == pytest.approx([2 / 3, 1 / 3], rel=1e-9)
    assert result.shares.tolist() == pytest.approx([0.2, 0.8], rel=1e-8)
    np.testing.assert_allclose(result.scenario_weights() @ losses, result.marginal, rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_singular_markets_that_lose_agree_with_a_conic_solver(seed):
    import cvxpy

    generator = np.random.default_rng(seed)
    root, losses = generator.normal(size=(12, 4)), generator.uniform(0.01, 1 + 2 * seed, 12)
    sizes = cvxpy.Variable(12)
    risk = losses @ sizes + cvxpy.norm(root.T @ sizes)
    optimum = cvxpy.Problem(cvxpy.Minimize(risk), [cvxpy.sum(cvxpy.log(sizes)) >= 0]).solve("CLARABEL")
    result = rbcp.solve(Moments(covariance=root @ root.T, mean=-losses), MeanStd(1))
    assert (result.lower_bound, result.upper_bound) == pytest.approx((optimum, optimum), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("assets", [12, 100])
def test_a_riskless_portfolio_is_found(method, assets):
    market = random_market(0, assets, rank=assets // 4)
    with pytest.raises(rbcp.NoSolutionError) as raised:
        rbcp.solve(market, method=method)
    weights = raised.value.portfolio.to_numpy()
    assert weights.min() >= 0
    assert weights @ market.covariance @ weights < 1e-15 * (weights @ market.volatilities) ** 2


def test_cash_is_named():
    with pytest.raises(rbcp.NoSolutionError, match="'cash' carries no risk"):
        rbcp.solve(Moments(covariance=np.diag([1.0, 0.0]), names=["stocks", "cash"]))


def test_a_start_at_the_solution_ends_at_once():
    market = random_market(0, 10)
    assert rbcp.solve(market, start=rbcp.solve(market, tol=1e-12)).iterations == 1


def interrupt(step):
    if step.iteration == 2:
        raise KeyboardInterrupt


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("limit", "status", "count"),
    [
        ({"max_iterations": 2}, "iteration_limit", 2),
        ({"time_limit": 0}, "time_limit", 1),
        ({"on_iteration": interrupt}, "interrupted", 2),
    ],
)
def test_a_stopped_run_keeps_its_best_point(method, limit, status, count):
    with pytest.raises(rbcp.NotConvergedError) as raised:
        rbcp.solve(random_market(0, 10), method=method, **limit)
    result = raised.value.result
    assert (result.status, result.iterations) == (status, count)
    assert result.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS)
def test_refusals(method):
    market = random_market(0, 3)
    with pytest.raises(InputError, match="no constraints"):
        rbcp.solve(market, method=method, constraints=[rbcp.WeightBounds(0, 0.5)])
    with pytest.raises(InputError, match="no master"):
        rbcp.solve(market, method=method, solver="highs")
    if method != "fixed-point":
        with pytest.raises(InputError, match="more than the mean and covariance"):
            rbcp.solve(rbcp.markets.benchmark("factor", 3).sample(100), method=method)


@pytest.mark.parametrize("rate", [0.3, 0.5, 0.9])
def test_the_fixed_point_iteration_shrinks_the_errors_at_its_rate(rate):
    market = rbcp.markets.benchmark("paper", 20).moments
    result = rbcp.solve(market, Volatility(), method=rbcp.FixedPoint(rate))
    assert (result.method, result.notes) == ("fixed-point", ())
    np.testing.assert_allclose(shares_of(market, result.weights), 1 / 20, rtol=1e-8)
    # The gap is quadratic in the errors.
    assert result.history[6].gap / result.history[5].gap == pytest.approx(rate**2, rel=0.03)


def test_the_fixed_point_iteration_goes_on_where_the_rate_is_out_of_reach():
    generator = np.random.default_rng(0)
    root, budgets = generator.normal(size=(50, 100)), generator.dirichlet(np.ones(50))
    market = Moments(covariance=root @ root.T)
    result = rbcp.solve(market, budgets=budgets, method=rbcp.FixedPoint(0.1))
    assert result.method == "fixed-point"
    np.testing.assert_allclose(shares_of(market, result.weights), budgets, rtol=2e-9)


def test_the_fixed_point_iteration_refuses_bad_rates():
    with pytest.raises(InputError, match="between 0 and 1"):
        rbcp.FixedPoint(1)


def test_a_search_for_a_root_honours_limits():
    market = Moments(covariance=[[1.0, -0.9], [-0.9, 1.0]], mean=[1.0, 3.0])
    with pytest.raises(rbcp.NotConvergedError, match="iteration limit"):
        rbcp.solve(market, MeanStd(2), method="root", max_iterations=1)
    with pytest.raises(KeyboardInterrupt):
        rbcp.solve(market, MeanStd(2), method="root", on_iteration=interrupt)


def test_a_root_with_many_assets():
    market = rbcp.markets.benchmark("paper", 60).moments
    c = rbcp.sharpe_bounds(market)[0] / 2
    with pytest.warns(rbcp.DataWarning, match="neither certified"):
        result = rbcp.solve(market, MeanStd(c), method="root")
    np.testing.assert_allclose(shares_of(market, result.weights, c), 1 / 60, rtol=1e-8)
