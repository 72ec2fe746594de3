import numpy as np
import pytest
from scipy import optimize, stats

import rbcp
from rbcp import EVaR, ExpectedShortfall, InputError, MeanStd, Moments, ValueAtRisk, Volatility
from rbcp.engine.oracles.moments import MomentsOracle
from rbcp.engine.oracles.scenario import ScenarioOracle


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
@pytest.mark.parametrize("dof", [None, 2.5, 5, 1e6])
def test_closed_forms_agree_with_integration(level, dof):
    law = stats.norm(-0.1, 2) if dof is None else stats.t(dof, -0.1, 2 * np.sqrt(1 - 2 / dof))
    market = Moments(covariance=[[4.0]], mean=[0.1], dof=dof)
    quantile = law.ppf(level)
    assert rbcp.decompose(market, [1], ValueAtRisk(level)).risk == pytest.approx(quantile, rel=1e-9)
    shortfall = law.expect(lb=quantile) / (1 - level)
    assert rbcp.decompose(market, [1], ExpectedShortfall(level)).risk == pytest.approx(shortfall, rel=1e-7)


def test_gaussian_evar_agrees_with_its_definition():
    best = optimize.minimize_scalar(lambda t: t * (-0.1 / t + 2 / t**2 - np.log(0.01)), bounds=(0.1, 10))
    assert rbcp.decompose(Moments(covariance=[[4.0]], mean=[0.1]), [1], EVaR(0.99)).risk == pytest.approx(best.fun)


def test_sums_and_centring():
    market = Moments(covariance=[[4.0]], mean=[0.5])
    measure = 2 * MeanStd(3) + 0.5 * MeanStd(1).centred() + Volatility()
    assert rbcp.decompose(market, [1], measure).risk == pytest.approx(2 * 5.5 + 1 + 2)


@pytest.mark.parametrize("measure", [ExpectedShortfall(0.9), EVaR(0.8)], ids=repr)
def test_a_large_sample_approaches_the_closed_form(measure):
    model = rbcp.markets.benchmark("factor", 4, "gaussian")
    exact, sampled = rbcp.solve(model.moments, measure), rbcp.solve(model.sample(200_000), measure)
    np.testing.assert_allclose(sampled.weights, exact.weights, rtol=0.015)


@pytest.mark.parametrize("measure", [Volatility(), MeanStd(1.5)], ids=repr)
def test_moments_and_scenario_weights_give_the_same_cut_and_the_hessian_is_its_slope(measure):
    generator = np.random.default_rng(0)
    losses, exposures = generator.normal(0.2, 1, (50, 4)), generator.normal(size=4)
    market = rbcp.Scenarios(losses=losses, probabilities=generator.dirichlet(np.ones(50)))
    oracle = MomentsOracle(market, measure)
    ours, direct = oracle.evaluate(exposures), ScenarioOracle(market, measure).evaluate(exposures)
    assert ours.risk == pytest.approx(direct.risk, rel=1e-12)
    np.testing.assert_allclose(ours.cut.marginal, direct.cut.marginal, rtol=1e-11)
    np.testing.assert_allclose(ours.cut.scenario_weights(), direct.cut.scenario_weights(), rtol=1e-10)
    slopes = optimize.approx_fprime(exposures, lambda point: oracle.evaluate(point).cut.marginal)
    np.testing.assert_allclose(oracle.hessian(ours), slopes, atol=1e-6)


def test_a_perfect_hedge_has_no_volatility_and_a_valid_cut():
    root = np.array([[0.1, 0.3], [0.7, -0.2], [-0.8, -0.1]])
    evaluation = MomentsOracle(Moments(covariance=root @ root.T), Volatility()).evaluate(np.ones(3))
    assert evaluation.risk < 1e-14
    assert np.linalg.norm(np.linalg.lstsq(root, evaluation.cut.marginal)[0]) <= 1 + 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rbcp.solve(Moments(covariance=np.eye(2), dof=5), EVaR()), "infinite for Student t"),
        (lambda: rbcp.solve(Moments(covariance=np.eye(2)), rbcp.WorstCase()), "needs scenarios"),
        (lambda: rbcp.solve(rbcp.Scenarios(losses=[[1.0], [-1.0]]), ValueAtRisk()), "not convex"),
        (lambda: ValueAtRisk(0.05), "write 0.95"),
        (lambda: MeanStd(-1), "must not be negative"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
