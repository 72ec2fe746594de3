import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import rbcp
from rbcp.engine.sgd.projection import project
from rbcp.markets import Gaussian, StudentT

ES = rbcp.ExpectedShortfall
VARIANTS = ("projected", "lagrangian", "multiplicative")
VOLATILITIES = np.array([0.01, 0.02, 0.04, 0.015])
CORRELATION = np.array([[1, 0.5, 0.3, -0.6], [0.5, 1, 0.4, -0.5], [0.3, 0.4, 1, -0.3], [-0.6, -0.5, -0.3, 1]])
LAW = {"covariance": CORRELATION * np.outer(VOLATILITIES, VOLATILITIES), "mean": VOLATILITIES * [0.3, 0, 0.1, 0.2]}
BUDGETS = [4, 3, 2, 1]


def quick(**options):
    return rbcp.SGD(**{"steps": 300, "fresh_size": 20_000, **options})


def two_normals(count, generator):
    return rbcp.Scenarios(losses=generator.normal(size=(count, 2)) * [1, 2], names=["calm", "wild"])


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("measure", [ES(0.95), 0.3 * ES(0.8) + 2 * ES(0.975), rbcp.EVaR(0.9)], ids=repr)
def test_reaches_the_gaussian_closed_form(variant, measure):
    exact = rbcp.solve(rbcp.Moments(**LAW), measure, BUDGETS).weights
    result = rbcp.solve(Gaussian(**LAW), measure, BUDGETS, method=quick(variant=variant))
    assert result.weights.to_numpy() == pytest.approx(exact, rel=0.02)
    assert (result.status, result.method) == ("estimate", "sgd")
    assert 0 < result.gap < 2e-3


def test_student_t_with_a_short_side_and_an_asset_left_out():
    arguments = {"budgets": [2, 1, 0, 1], "signs": [1, 1, 1, -1]}
    exact = rbcp.solve(rbcp.Moments(**LAW, dof=5), ES(), **arguments).weights
    result = rbcp.solve(StudentT(**LAW, dof=5), method=quick(), **arguments)
    assert result.weights.to_numpy() == pytest.approx(exact, rel=0.02)


def test_small_batches_leave_no_bias():
    # Half of these batches hold no scenario of the tail. Reweighting each alone would understate the crash.
    def draw(count, generator):
        crash = 8.0 * (generator.random(count) < 0.02)
        return rbcp.Scenarios(losses=generator.normal(size=(count, 2)) * [1, 0.3] + np.outer(crash, [0, 1]))

    exact = rbcp.solve(draw(400_000, np.random.default_rng(9))).weights
    result = rbcp.solve(draw, method=quick(batch_size=16, steps=8000))
    assert result.weights.to_numpy() == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize(
    ("variant", "measure"),
    [("projected", ES(0.99)), ("lagrangian", rbcp.EVaR(0.95)), ("multiplicative", rbcp.HigherMoment(0.8))],
    ids=repr,
)
def test_one_scenario_a_step_finds_a_rare_crash(variant, measure):
    generator = np.random.default_rng(0)
    losses = generator.normal(size=(20_000, 2))
    losses[:, 1] += 10 * (generator.random(20_000) < 0.01)
    market = rbcp.Scenarios(losses=losses)
    result = rbcp.solve(market, measure, method=rbcp.SGD(variant=variant, batch_size=1, steps=10_000))
    assert result.weights[0] == pytest.approx(rbcp.solve(market, measure).weights[0], abs=0.02)
    assert result.gap < 3e-3


@pytest.mark.parametrize("order", [1, 1.3, 3])
def test_higher_moments_of_a_normal_law_budget_as_its_volatility_does(order):
    covariance = LAW["covariance"]
    exact = rbcp.solve(rbcp.Moments(covariance=covariance), budgets=BUDGETS).weights
    result = rbcp.solve(Gaussian(covariance=covariance), rbcp.HigherMoment(0.7, order), BUDGETS, method=quick())
    assert result.weights.to_numpy() == pytest.approx(exact, rel=0.02)


def test_a_large_gap_is_warned_of_and_the_advice_works():
    market = rbcp.markets.benchmark("hedged", 8).sample(5000)
    with pytest.warns(rbcp.DataWarning, match="gap of .* more steps"):
        assert rbcp.solve(market, method=rbcp.SGD(steps=2)).notes
    assert not rbcp.solve(market, method=rbcp.SGD(steps=300)).notes


def test_the_printed_steps_by_hand():
    # Every draw is this row. Step 1 is in the tail: t = 0.1 * (4 - 1), and v = 1 - 0.1 * 4 * row, projected.
    # Step 2 is too, as the loss is above t. The general solver finds each projection on the curve v1 v2 = 1.
    row, point, total = np.array([1.0, 4.0]), np.ones(2), np.zeros(2)
    for size in (0.1, 0.05):
        target = point - size * 4 * row
        first = minimize(lambda x, y=target: np.sum((np.exp([x[0], -x[0]]) - y) ** 2), [0.0], tol=1e-12).x[0]
        point = np.exp([first, -first])
        total += point
    method = rbcp.SGD(variant="printed", steps=2, step_sizes=lambda k: 0.1 / k)
    with pytest.warns(rbcp.DataWarning, match="other step_sizes"):
        result = rbcp.solve(rbcp.Scenarios(losses=np.tile(row, (200, 1))), ES(0.75), method=method)
    assert result.weights.to_numpy() == pytest.approx(total / total.sum(), abs=1e-6)
    assert pickle.loads(pickle.dumps(result)).weights.equals(result.weights)


@pytest.mark.parametrize("step_sizes", [None, 0.1])
def test_the_printed_variant_reaches_the_closed_form(step_sizes):
    result = rbcp.solve(two_normals, method=quick(variant="printed", steps=20_000, step_sizes=step_sizes))
    assert result.weights["calm"] == pytest.approx(2 / 3, abs=0.015)


def test_the_errata_example_by_name_and_the_result_pickles():
    result = rbcp.solve(lambda count, generator: two_normals(count, generator), method="sgd")
    assert result.weights["calm"] == pytest.approx(2 / 3, abs=2e-3)
    assert pickle.loads(pickle.dumps(result)).weights.equals(result.weights)


@pytest.mark.parametrize("variant", VARIANTS)
def test_units_do_not_matter(variant):
    units = np.array([1e-7, 1e5])

    def rescaled(count, generator):
        return rbcp.Scenarios(returns=two_normals(count, generator).to_frame() * units)

    method = quick(variant=variant, steps=50)
    exposures = rbcp.solve(rescaled, method=method).weights * units
    expected = rbcp.solve(two_normals, method=method).weights
    assert (exposures / exposures.sum()).to_numpy() == pytest.approx(expected, rel=1e-6)


def test_the_seed_fixes_the_answer_and_the_fresh_sample_has_no_say():
    def weights(**options):
        return rbcp.solve(two_normals, method=quick(steps=20, **options)).weights

    assert weights(seed=1).equals(weights(seed=1, fresh_size=5000))
    assert not weights(seed=1).equals(weights(seed=2))


def test_on_scenarios_the_gap_is_the_true_one():
    generator = np.random.default_rng(0)
    losses = generator.normal(size=(3000, 3))
    chances = np.exp(losses[:, 0] / 2)
    market = rbcp.Scenarios(losses=losses, probabilities=chances / chances.sum())
    exact, result = rbcp.solve(market), rbcp.solve(market, method=quick())
    weights = result.weights.to_numpy()
    value = ES().risk(losses @ weights, market.probabilities) / np.prod(weights) ** (1 / 3)
    assert result.gap == pytest.approx(1 - exact.upper_bound / value, abs=2e-8)
    assert weights == pytest.approx(exact.weights, abs=5e-3)


def test_a_sampler_may_weight_and_sort_its_rows():
    def draw(count, generator):
        wide = np.sort(generator.normal(size=count)) * 2
        ratio = np.exp(-3 * wide**2 / 8)
        losses = np.column_stack([wide, 2 * generator.normal(size=count)])
        return rbcp.Scenarios(losses=losses, probabilities=ratio / ratio.sum())

    assert rbcp.solve(draw, method=quick()).weights[0] == pytest.approx(2 / 3, abs=6e-3)


def test_horizon_reaches_the_model():
    model = Gaussian(covariance=np.eye(2) * 1e-6)
    risks = [rbcp.solve(model, method=quick(steps=20, horizon=horizon)).risk for horizon in (1, 4)]
    assert risks[1] / risks[0] == pytest.approx(2, rel=0.05)


def test_limits_and_interrupts_keep_the_average_so_far():
    with pytest.raises(rbcp.NotConvergedError) as stopped:
        rbcp.solve(two_normals, method=quick(), max_iterations=3)
    assert stopped.value.result.iterations == 3

    def interrupt(iteration):
        raise KeyboardInterrupt

    with pytest.raises(rbcp.NotConvergedError) as stopped:
        rbcp.solve(two_normals, method=quick(), on_iteration=interrupt, start=[2, 1])
    assert stopped.value.result.status == "interrupted"
    assert stopped.value.result.weights["calm"] == pytest.approx(2 / 3, abs=0.05)


def test_no_solution_is_found_out():
    with pytest.raises(rbcp.NoSolutionError):
        rbcp.solve(Gaussian(covariance=np.eye(2), mean=[3, 0]), method=quick())


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        (lambda count, generator: generator.normal(size=(count, 2)), {}, "what its numbers are"),
        (lambda count, generator: two_normals(10, generator), {}, "asked for"),
        (lambda count, generator: two_normals(count, np.random.default_rng(0)), {}, "same scenarios twice"),
        (np.ones((5, 2)), {}, "needs a fitted market model"),
        (Gaussian, {}, "needs a fitted market model"),
        (lambda count: None, {}, r"draw\(count, generator\)"),
        (two_normals, {"measure": rbcp.Expectile()}, "covers"),
        (two_normals, {"constraints": [rbcp.WeightBounds(upper=0.6)]}, "no constraints"),
        (two_normals, {"method": rbcp.SGD(horizon=2)}, "for a market model"),
        (StudentT(**LAW, dof=5), {"measure": rbcp.EVaR()}, "infinite"),
        (StudentT(**LAW, dof=3), {"measure": rbcp.HigherMoment(0.5, 3)}, "infinite"),
        (two_normals, {"measure": rbcp.EVaR(), "method": quick(variant="printed")}, "ExpectedShortfall alone"),
        (two_normals, {"method": quick(variant="printed", step_sizes=lambda k: 2.0 - k)}, r"step_sizes\(2\)"),
        (two_normals, {"method": quick(variant="printed", step_sizes=1e200)}, "smaller step_sizes"),
    ],
)
def test_what_cannot_work_is_refused(source, arguments, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.solve(source, **{"method": quick(), **arguments})


@pytest.mark.parametrize(
    "options",
    [
        {"variant": "adam"},
        {"steps": 0},
        {"batch_size": 1.5},
        {"seed": -1},
        {"step_sizes": 1},
        {"step_sizes": [1], "variant": "printed"},
        {"batch_size": 2, "variant": "printed"},
    ],
)
def test_bad_options(options):
    with pytest.raises(rbcp.InputError, match=next(iter(options))):
        rbcp.SGD(**options)


@pytest.mark.parametrize("floor", [-3.0, 0.0, 1.0])
@pytest.mark.parametrize(("last", "euclidean"), [(0.01, False), (0.01, True), (0.0, True), (-2.0, True)])
def test_projection_matches_a_general_solver(floor, last, euclidean):
    target, budgets = np.array([0.5, 0.9, 1.4, last]), np.array([0.1, 0.2, 0.3, 0.4])
    metric = 1.0 if euclidean else budgets
    expected = minimize(
        lambda x: np.sum(metric * (np.exp(x) - target) ** 2),
        np.full(4, 1.0),
        constraints={"type": "ineq", "fun": lambda x: budgets @ x - floor},
        tol=1e-14,
    ).x
    assert project(target, budgets, floor, metric) == pytest.approx(np.exp(expected), abs=1e-5)


def test_the_shares_are_those_of_the_estimate_and_not_of_the_optimum():
    market = rbcp.markets.benchmark("hedged", 8).sample(5000)
    result = rbcp.solve(market, ES(0.95), method=rbcp.SGD(steps=5))
    losses = -market.to_frame().to_numpy()
    tail = np.argsort(losses @ result.weights.to_numpy())[-250:]
    assert result.gap > 1e-3
    np.testing.assert_allclose(result.contributions, result.weights * losses[tail].mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(result.scenario_weights()[tail], 1 / 250)
