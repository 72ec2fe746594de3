import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import rbcp
from rbcp.analysis.bootstrap import circular_blocks
from tests.paper_cases import CASES, cases, covariance_of, mean_returns_of

ES = rbcp.ExpectedShortfall
INPUTS = CASES["asimit_equation5.21"]["inputs"]
COVARIANCE, MEAN, BUDGETS = covariance_of(INPUTS), mean_returns_of(INPUTS), INPUTS["budgets"]


def history(rows, seed, memory=0.0):
    """Gaussian returns of the reference case; with a memory, an autoregression with the same law at each date."""
    shocks = np.random.default_rng(seed).normal(size=(rows + 50, 3)) @ np.linalg.cholesky(COVARIANCE).T
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)[50:] + MEAN


def market(rows, seed=0, memory=0.0):
    return rbcp.Scenarios(returns=history(rows, seed, memory))


@cases("inference")
def test_reference_covariance(case):
    inputs, expected = case["inputs"], case["recomputed"]
    moments = rbcp.Moments(covariance=covariance_of(inputs), mean=mean_returns_of(inputs))
    errors = rbcp.standard_errors(moments, budgets=inputs["budgets"], observations=1)
    assert errors.weights.to_numpy() == pytest.approx(expected["weights"], abs=1e-8)
    assert errors.covariance.to_numpy() == pytest.approx(np.array(expected["asymptotic_covariance"]), abs=1e-8)
    sampled = rbcp.standard_errors(market(300_000), rbcp.Volatility(), inputs["budgets"])
    assert 300_000 * sampled.covariance.to_numpy() == pytest.approx(errors.covariance.to_numpy(), abs=1e-3)


def coverage(measure, memory, runs, **options):
    truth = rbcp.solve(rbcp.Moments(covariance=COVARIANCE, mean=MEAN), measure, BUDGETS).weights
    hits = []
    for seed in range(runs):
        ends = rbcp.standard_errors(market(2000, seed, memory), measure, BUDGETS, **options).intervals()
        hits.append((ends.lower <= truth) & (truth <= ends.upper))
    return np.mean(hits)


@pytest.mark.parametrize("memory", [0.0, 0.7])
@pytest.mark.parametrize("measure", [rbcp.Volatility(), ES(0.9)], ids=repr)
def test_intervals_cover_95_times_in_100(measure, memory):
    assert coverage(measure, memory, 200, dependent=memory > 0) == pytest.approx(0.95, abs=0.025)


def test_the_smoothed_shortfall_covers_by_the_limit_theorem():
    measure = rbcp.SmoothedShortfall(0.9)
    truth = rbcp.solve(rbcp.Moments(covariance=COVARIANCE, mean=MEAN), ES(0.9), BUDGETS).weights
    found = [rbcp.standard_errors(market(2000, seed), measure, BUDGETS) for seed in range(100)]
    assert {errors.method for errors in found} == {"asymptotic"}
    assert np.mean([abs(errors.weights - truth) <= 1.96 * errors for errors in found]) == pytest.approx(0.95, abs=0.035)


def test_a_wide_kernel_has_the_errors_of_the_infinitesimal_jackknife():
    count, measure = 40, rbcp.SmoothedShortfall(0.7, bandwidth=1.0)
    returns = np.expm1(4 * history(count, 2))

    def weights(change):
        tilted = rbcp.Scenarios(returns=returns, probabilities=1 / count + change)
        return rbcp.solve(tilted, measure, BUDGETS, tol=1e-14).weights

    influence = np.array([weights(2e-3 * row) - weights(-2e-3 * row) for row in np.eye(count) - 1 / count]) / 4e-3
    errors = rbcp.standard_errors(rbcp.Scenarios(returns=returns), measure, BUDGETS)
    assert errors.covariance.to_numpy() == pytest.approx(influence.T @ influence / count**2, rel=5e-3)


def test_ignoring_dependence_covers_too_seldom():
    assert coverage(rbcp.Volatility(), 0.7, 60) < 0.85


@pytest.mark.parametrize(("measure", "memory"), [(ES(0.9), 0.0), (rbcp.Volatility(), 0.7)], ids=repr)
def test_bootstrap_agrees_with_the_limit_theorem(measure, memory):
    arguments = (market(4000, 1, memory), measure, BUDGETS)
    limit = rbcp.standard_errors(*arguments, dependent=memory > 0)
    boot = rbcp.standard_errors(*arguments, dependent=memory > 0, resamples=200)
    assert (limit.method, boot.method) == ("asymptotic", "bootstrap")
    assert boot.to_numpy() == pytest.approx(limit.to_numpy(), rel=0.2)


@pytest.mark.parametrize("signs", [[1, -1, 1], [-1, -1, 1]])
@pytest.mark.filterwarnings("ignore:The portfolio is net short")
def test_short_sides_and_probabilities(signs):
    chances = np.random.default_rng(0).exponential(size=3000)
    weighted = rbcp.Scenarios(returns=history(3000, 0), probabilities=chances / chances.sum())
    arguments = {"measure": rbcp.Volatility(), "budgets": BUDGETS, "signs": signs}
    limit = rbcp.standard_errors(weighted, **arguments).to_numpy()
    assert rbcp.standard_errors(weighted, **arguments, block=1).to_numpy() == pytest.approx(limit)
    assert rbcp.standard_errors(weighted, **arguments, resamples=200).to_numpy() == pytest.approx(limit, rel=0.15)


def test_student_t_moments_match_a_sample():
    model = rbcp.markets.StudentT(covariance=COVARIANCE, dof=12)
    exact = rbcp.standard_errors(rbcp.Moments(covariance=COVARIANCE, dof=12), observations=200_000)
    sampled = rbcp.standard_errors(model.sample(200_000), rbcp.Volatility())
    assert sampled.to_numpy() == pytest.approx(exact.to_numpy(), rel=0.03)


def test_other_measures_are_bootstrapped():
    # Under a normal law, the mean absolute deviation has sqrt(pi / 2) times the errors of the volatility.
    expected = np.sqrt(np.pi / 2) * rbcp.standard_errors(rbcp.Moments(covariance=COVARIANCE), observations=4000)
    errors = rbcp.standard_errors(market(4000), rbcp.MeanAbsoluteDeviation())
    assert errors.to_numpy() == pytest.approx(expected.to_numpy(), rel=0.2)


def test_the_seed_fixes_the_bootstrap():
    first, again, other = (rbcp.standard_errors(market(1000), resamples=10, seed=seed) for seed in (0, 0, 1))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_weight_that_cannot_move_has_no_error():
    assert rbcp.standard_errors(market(1000), budgets=[1, 0, 1])[1] == 0
    assert rbcp.standard_errors(rbcp.Scenarios(returns=history(1000, 0)[:, :1]))[0] == pytest.approx(0, abs=1e-12)
    capped = rbcp.standard_errors(market(1000), constraints=[rbcp.WeightBounds(upper=[0.2, 1, 1])], resamples=10)
    assert capped[0] < 1e-6 < capped[1]


def test_a_law_with_atoms_is_bootstrapped():
    losses = np.random.default_rng(0).integers(-1, 2, (1000, 2)) * [1.0, 2.0]
    assert rbcp.standard_errors(rbcp.Scenarios(losses=losses), ES(0.8)).method == "bootstrap"


@pytest.mark.filterwarnings("ignore:The risk rests")
def test_drawdowns_keep_long_blocks_and_warn():
    with pytest.warns(rbcp.DataWarning, match="rough"):
        errors = rbcp.standard_errors(market(1000), rbcp.UlcerIndex(), resamples=10)
    assert errors.block == 100
    with pytest.raises(rbcp.InputError, match="longer path"):
        errors.scenarios_needed(0.01)


@pytest.mark.filterwarnings("ignore:The risk rests")
def test_resamples_without_a_solution_are_reported():
    def rare_losses(count):
        losses = np.random.default_rng(0).normal(size=(100, 2))
        losses[:, 0] = -0.1
        losses[:count, 0], losses[:count, 1] = 5.0, 0.5
        return rbcp.Scenarios(losses=losses)

    with pytest.warns(rbcp.DataWarning, match="of 60 resamples could not be solved"):
        rbcp.standard_errors(rare_losses(2), ES(0.9), resamples=60)
    with pytest.raises(rbcp.InputError, match="too small for error bars"):
        rbcp.standard_errors(rare_losses(1), ES(0.9), resamples=60)


def test_the_scenarios_needed_give_the_precision():
    needed = rbcp.standard_errors(market(5000)).scenarios_needed(0.004)
    ends = rbcp.standard_errors(market(needed, 1)).intervals()
    assert (ends.upper - ends.lower).max() / 2 == pytest.approx(0.004, rel=0.15)


def test_it_behaves_as_a_series():
    errors = rbcp.standard_errors(rbcp.Scenarios(returns=history(1000, 0), names=["a", "weights", "c"]))
    assert isinstance(errors, pd.Series)
    assert type(2 * errors) is pd.Series
    assert errors["weights"] ** 2 == pytest.approx(errors.covariance.loc["weights", "weights"])
    assert errors.covariance.sum().to_numpy() == pytest.approx(0, abs=1e-15)
    assert "standard_error" in repr(errors)
    assert pickle.loads(pickle.dumps(errors)).intervals(0.9).equals(errors.intervals(0.9))
    for call in (lambda: errors.intervals(95), lambda: errors.scenarios_needed(0)):
        with pytest.raises(rbcp.InputError):
            call()


def test_blocks_are_runs_that_wrap():
    rows = circular_blocks(10, 4, np.random.default_rng(0))
    assert len(rows) == 10
    assert (np.delete(np.diff(rows), [3, 7]) % 10 == 1).all()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (rbcp.Moments(covariance=COVARIANCE), {}, "observations="),
        (rbcp.Moments(covariance=COVARIANCE), {"observations": 100, "dependent": True}, "as Scenarios"),
        (rbcp.Moments(covariance=COVARIANCE, dof=4), {"observations": 100}, "dof > 4"),
        (market(100), {"observations": 100}, "for Moments"),
        (market(100), {"block": 60}, "two blocks"),
        (market(100), {"resamples": 1}, "from 10 up"),
        (market(5), {}, "too few"),
    ],
)
def test_bad_arguments(source, options, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.standard_errors(source, **options)


def test_stresses_stay_in_every_resample():
    """They fill the whole tail, so no draw of the other rows moves the weights."""
    returns = np.random.default_rng(0).normal(0, 0.01, (200, 2))
    market = rbcp.Scenarios(returns=returns).with_stress({"crash": [-0.2, -0.4]}, 0.06)
    with pytest.warns(rbcp.DataWarning, match="very few"):
        errors = rbcp.standard_errors(market, resamples=10)
    assert (errors.observations, errors.weights[0]) == (200, pytest.approx(2 / 3))
    assert errors.max() < 1e-4


def test_factors_that_are_the_assets_have_the_errors_of_their_bootstrap():
    market = rbcp.Scenarios(returns=np.random.default_rng(0).normal(0, [0.01, 0.02], (200, 2)))
    factors = rbcp.FactorBudgets([1, 1], np.eye(2))
    expected = rbcp.standard_errors(market, "volatility", resamples=10)
    np.testing.assert_allclose(rbcp.standard_errors(market, "volatility", factors, resamples=10), expected, rtol=1e-2)
    with pytest.raises(rbcp.InputError, match="Pass the returns"):
        rbcp.standard_errors(rbcp.Moments(covariance=np.eye(2)), budgets=factors, observations=100)
