import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

import rbcp
from tests.engine.checks import ES, QUIET, SQUARE_ROOT, conic_solution, recomputed_gap, simulated
from tests.paper_cases import CASES, cases

pytestmark = QUIET
SOLVERS = ["dual", "ipopt", "highs"]
METHODS = ["auto", "kelley", "rockafellar-uryasev"]


@pytest.fixture(scope="module")
def stock_solutions(stock_returns):
    losses = -stock_returns.to_numpy()
    return {measure: conic_solution(losses, measure) for measure in (ES, rbcp.EVaR(0.95), rbcp.WorstCase())}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("measure", "method"),
    [(measure, method) for measure in (ES, rbcp.EVaR(0.95)) for method in METHODS]
    + [(rbcp.WorstCase(), method) for method in METHODS[:2]],
    ids=str,
)
def test_real_stocks_agree_with_a_conic_solver(stock_returns, stock_solutions, measure, method, solver):
    result = rbcp.solve(rbcp.Scenarios(returns=stock_returns), measure, method=method, solver=solver)
    assert (result.status, result.method, result.solver) == ("converged", method, solver)
    assert result.gap <= 1e-9
    assert recomputed_gap(result, -stock_returns.to_numpy()) == pytest.approx(result.gap, abs=1e-12)
    # A gap of 1e-9 allows each of 20 weights an error of 2e-4 of itself.
    np.testing.assert_allclose(result.weights, stock_solutions[measure], rtol=3e-4)
    np.testing.assert_allclose(result.shares, 0.05, rtol=3e-4)
    assert result.contributions.sum() == pytest.approx(result.risk, rel=2e-9)
    assert list(result.weights.index) == list(stock_returns.columns)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", METHODS[:2])
def test_distortion_on_real_stocks(stock_returns, method, solver):
    result = rbcp.solve(rbcp.Scenarios(returns=stock_returns), SQUARE_ROOT, method=method, solver=solver)
    assert recomputed_gap(result, -stock_returns.to_numpy()) <= 1e-9
    # The conic form of a distortion grows with the square of the rows, so it gets a short stretch.
    losses = -stock_returns.to_numpy()[-60:]
    short = rbcp.solve(rbcp.Scenarios(losses=losses), SQUARE_ROOT, method=method, solver=solver)
    np.testing.assert_allclose(short.weights, conic_solution(losses, SQUARE_ROOT), rtol=3e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", METHODS)
def test_hedges_unequal_budgets_and_probabilities(method, solver):
    generator = np.random.default_rng(0)
    losses, budgets = simulated("hedged", 8, 600), generator.dirichlet(np.full(8, 5.0))
    probabilities = generator.dirichlet(np.ones(600))
    market = rbcp.Scenarios(losses=losses, probabilities=probabilities)
    result = rbcp.solve(market, ES, budgets, method=method, solver=solver)
    assert recomputed_gap(result, losses, probabilities) <= 1e-9
    np.testing.assert_allclose(result.weights, conic_solution(losses, ES, budgets, probabilities), rtol=3e-4)


@pytest.mark.parametrize("method", METHODS)
@cases("risk_budget", where=lambda case: "example2.2" in case["id"])
def test_optimum_on_a_kink(case, method):
    inputs = case["inputs"]
    market = rbcp.Scenarios(losses=inputs["scenario_losses"], probabilities=inputs["probabilities"])
    result = rbcp.solve(market, rbcp.ExpectedShortfall(inputs["level"]), inputs["budgets"], method=method, tol=1e-13)
    np.testing.assert_allclose(result.weights, case["recomputed"]["weights"], atol=1e-6)
    np.testing.assert_allclose(result.shares, inputs["budgets"], atol=1e-6)
    assert result.risk == pytest.approx(case["recomputed"]["risk"], abs=1e-6)


def test_value_and_edges_of_the_kink():
    case = CASES["asimit_example2.2_cvar"]
    market = rbcp.Scenarios(losses=case["inputs"]["scenario_losses"], probabilities=case["inputs"]["probabilities"])
    measure = rbcp.ExpectedShortfall(0.4)
    assert rbcp.decompose(market, [0.7, 0.3], measure).risk == pytest.approx(case["recomputed"]["risk"], abs=1e-10)
    low, high = CASES["asimit_example2.2_kink"]["recomputed"]["first_budget_range"]
    for budget, on_kink in [(low - 1e-3, False), (low + 1e-3, True), (high - 1e-3, True), (high + 1e-3, False)]:
        weight = rbcp.solve(market, measure, [budget, 1 - budget], tol=1e-13).weights.iloc[0]
        assert (abs(weight - 0.5) < 1e-6) == on_kink


def student_shortfall(level, dof):
    quantile = stats.t.ppf(level, dof)
    return stats.t.pdf(quantile, dof) * (dof + quantile**2) / ((dof - 1) * (1 - level))


@pytest.mark.parametrize(
    ("measure", "dof", "factor"),
    [
        (ES, None, stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05),
        (ES, 5, student_shortfall(0.95, 5)),
        (rbcp.EVaR(0.8), None, np.sqrt(-2 * np.log(0.2))),
        (rbcp.WangDistortion(1.5), None, 1.5),
    ],
)
def test_large_samples_approach_the_closed_form(measure, dof, factor):
    root = np.array([[1.0, 0, 0], [0.8, 1.6, 0], [-0.3, 0.2, 0.7]])
    mean, budgets = np.array([0.1, 0.3, -0.05]), np.array([0.5, 0.3, 0.2])
    generator = np.random.default_rng(1)
    shocks = generator.standard_normal((400_000, 3)) @ root.T
    if dof:
        shocks /= np.sqrt(generator.chisquare(dof, (400_000, 1)) / dof)

    def contributions(v):
        return v * (-mean + factor * root @ root.T @ v / np.linalg.norm(v @ root))

    exact = optimize.fsolve(lambda v: contributions(v) - budgets, np.full(3, 0.3))
    result = rbcp.solve(rbcp.Scenarios(returns=mean + shocks), measure, budgets)
    np.testing.assert_allclose(result.weights, exact / exact.sum(), atol=3e-3)
    assert result.risk == pytest.approx(1 / exact.sum(), rel=1e-2)


@given(st.integers(0, 10_000), st.sampled_from([ES, rbcp.EVaR(0.9), SQUARE_ROOT, rbcp.WorstCase()]))
def test_weights_follow_a_rescaling_and_a_permutation(seed, measure):
    generator = np.random.default_rng(seed)
    losses, budgets = simulated("hedged", 6, 300, seed), generator.uniform(1, 3, 6)
    units, order = 10 ** generator.uniform(-6, 6, 6), generator.permutation(6)
    plain = rbcp.solve(rbcp.Scenarios(losses=losses), measure, budgets).weights.to_numpy()
    changed = rbcp.solve(rbcp.Scenarios(losses=(losses * units)[:, order]), measure, budgets[order])
    expected = (plain / units)[order]
    np.testing.assert_allclose(changed.weights, expected / expected.sum(), rtol=5e-4)


def awkward(name):
    generator = np.random.default_rng(2)
    losses, probabilities, budgets = simulated("hedged", 8, 500), None, None
    match name:
        case "duplicate columns":
            losses[:, 1] = losses[:, 0]
        case "more assets than rows":
            losses = simulated("factor", 60, 25) + 0.01
        case "one asset":
            losses = losses[:, :1]
        case "a tail of less than one scenario":
            losses = simulated("factor", 3, 12) + 0.01
        case "units that differ by 1e12":
            losses *= np.geomspace(1e-6, 1e6, 8)
        case "budgets down to 1e-8":
            budgets = np.geomspace(1, 1e-8, 8)
        case "probabilities over many orders":
            probabilities = 10 ** generator.uniform(-14, 0, 500)
            probabilities[::7] = 0
            probabilities /= probabilities.sum()
        case "many ties":
            losses = losses.round(2)
    return losses, probabilities, budgets


@pytest.mark.parametrize(
    ("measure", "method"),
    [(measure, method) for measure in (ES, rbcp.EVaR()) for method in METHODS] + [(SQUARE_ROOT, "auto")],
    ids=str,
)
@pytest.mark.parametrize(
    "name",
    [
        "duplicate columns",
        "more assets than rows",
        "one asset",
        "a tail of less than one scenario",
        "units that differ by 1e12",
        "budgets down to 1e-8",
        "probabilities over many orders",
        "many ties",
    ],
)
def test_awkward_problems_solve(name, measure, method):
    losses, probabilities, budgets = awkward(name)
    result = rbcp.solve(rbcp.Scenarios(losses=losses, probabilities=probabilities), measure, budgets, method=method)
    assert recomputed_gap(result, losses, probabilities) <= 1e-9


@pytest.fixture(scope="module")
def large():
    return simulated("hedged", 40, 150_000)


@pytest.mark.parametrize("measure", [ES, rbcp.WorstCase(), rbcp.EVaR(), SQUARE_ROOT], ids=str)
def test_many_blocks_give_one_answer_on_any_number_of_threads(large, measure):
    before = large.copy()
    results = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            results.append(rbcp.solve(rbcp.Scenarios(returns=-large), measure))
    assert results[0].weights.equals(results[1].weights)
    assert recomputed_gap(results[0], large) <= 1e-9
    assert np.array_equal(large, before)


@pytest.mark.parametrize("layout", ["float32", "fortran", "sorted", "weighted"])
def test_large_layouts_are_certified_in_double_precision(large, layout):
    probabilities = None
    losses = {"float32": large.astype(np.float32), "fortran": np.asfortranarray(large)}.get(layout, large)
    if layout == "sorted":
        losses = large[np.argsort(large.sum(axis=1))]
    if layout == "weighted":
        probabilities = 0.9999 ** np.arange(len(large))
        probabilities /= probabilities.sum()
    result = rbcp.solve(rbcp.Scenarios(losses=losses, probabilities=probabilities))
    assert recomputed_gap(result, losses.astype(np.float64), probabilities) <= 1e-9


def test_the_miniature_saves_passes_over_a_large_sample(large, monkeypatch):
    market = rbcp.Scenarios(losses=large)
    plain = rbcp.solve(market, rbcp.EVaR())
    monkeypatch.setattr("rbcp.engine.pairing.SURROGATE_ENTRIES", 0)
    helped = rbcp.solve(market, rbcp.EVaR())
    assert helped.iterations < plain.iterations
    assert recomputed_gap(helped, large) <= 1e-9


def test_reordering_the_worst_scenarios_saves_passes(large, monkeypatch):
    market = rbcp.Scenarios(losses=large)
    helped = rbcp.solve(market, SQUARE_ROOT)
    monkeypatch.setattr("rbcp.engine.pairing.WORST", len(large))
    assert helped.iterations < rbcp.solve(market, SQUARE_ROOT).iterations


@pytest.mark.parametrize("measure", [ES, rbcp.EVaR(), SQUARE_ROOT], ids=str)
def test_the_tuned_path_needs_fewer_oracle_calls(measure):
    market = rbcp.Scenarios(losses=simulated("hedged", 30, 4000))
    assert rbcp.solve(market, measure).iterations < rbcp.solve(market, measure, method="kelley").iterations


def test_a_start_helps_and_may_be_of_another_universe(stock_returns):
    market = rbcp.Scenarios(returns=stock_returns[1:])
    earlier = rbcp.solve(rbcp.Scenarios(returns=stock_returns[:-1]), SQUARE_ROOT)
    cold, warm = rbcp.solve(market, SQUARE_ROOT), rbcp.solve(market, SQUARE_ROOT, start=earlier)
    assert warm.history[0].gap < cold.history[0].gap / 100
    first = rbcp.solve(rbcp.Scenarios(returns=stock_returns.iloc[:, :10]))
    shifted = rbcp.Scenarios(returns=stock_returns.iloc[:, 5:15])
    np.testing.assert_allclose(rbcp.solve(shifted, start=first).weights, rbcp.solve(shifted).weights, rtol=3e-4)


def test_a_users_own_measure():
    class MeanOfWorstTen(rbcp.RiskMeasure):
        def reweight(self, losses, probabilities):
            weights = np.zeros(len(losses))
            weights[np.argsort(losses)[-10:]] = 0.1
            return weights

    market = rbcp.Scenarios(losses=simulated("hedged", 8, 200))
    np.testing.assert_allclose(rbcp.solve(market, MeanOfWorstTen()).weights, rbcp.solve(market, ES).weights, rtol=3e-4)


@pytest.mark.parametrize("method", METHODS)
def test_scenario_weights_survive_pickling(method):
    losses = simulated("hedged", 8, 400)
    result = pickle.loads(pickle.dumps(rbcp.solve(rbcp.Scenarios(losses=losses), method=method)))
    assert recomputed_gap(result, losses) <= 1e-9


def test_a_run_on_the_auxiliary_variable_that_has_no_bound_yet_shows_true_marginal_risks():
    losses = np.random.default_rng(0).normal(size=(200, 3)) @ [[1, -0.9, 0], [0, 0.3, 0], [0, 0, 1]] * [5, 1, 1]
    with pytest.raises(rbcp.NotConvergedError) as stopped:
        rbcp.solve(rbcp.Scenarios(losses=losses), "es:0.9", method="rockafellar-uryasev", max_iterations=1)
    best = stopped.value.result
    assert best.gap == np.inf
    np.testing.assert_allclose(best.marginal, losses[np.argsort(losses @ best.weights)[-20:]].mean(axis=0))
