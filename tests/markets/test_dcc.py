import arch
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rbcp
from rbcp.markets import DccGarch, FitError
from rbcp.markets.correlation import deviance

TARGET = np.array([[1.0, 0.5, -0.2], [0.5, 1.0, 0.1], [-0.2, 0.1, 1.0]])
TRUTH = {
    "mean": np.array([5e-4, 0.0, -1e-4]),
    "omega": np.array([4e-6, 2e-5, 5e-8]),
    "alpha": np.array([0.05, 0.1, 0.04]),
    "gamma": np.array([0.1, 0.06, 0.12]),
    "beta": np.array([0.86, 0.8, 0.85]),
}


def simulate(paths, steps, margins, a, b, target, state, variance):
    """Log returns by step, path and asset, straight from the definition; and the next variance and Q."""
    generator = np.random.default_rng(1)
    state = np.tile(state, (paths, 1, 1))
    returns = []
    for _ in range(steps):
        draws = (np.linalg.cholesky(state) @ generator.standard_normal((paths, len(target), 1)))[..., 0]
        z = draws / np.sqrt(np.einsum("pii->pi", state))
        shocks = np.sqrt(variance) * z
        returns.append(margins["mean"] + shocks)
        reaction = margins["alpha"] + margins["gamma"] * (shocks < 0)
        variance = margins["omega"] + reaction * shocks**2 + margins["beta"] * variance
        state = (1 - a - b) * target + a * z[:, :, None] * z[:, None, :] + b * state
    return np.array(returns), variance, state


@pytest.fixture(scope="module", params=["garch", "gjr"])
def fitted(request):
    truth = TRUTH | ({"gamma": np.zeros(3), "alpha": TRUTH["alpha"] + 0.05} if request.param == "garch" else {})
    returns, variance, state = simulate(1, 10_000, truth, 0.08, 0.88, TARGET, TARGET, truth["omega"] * 20)
    return DccGarch(request.param).fit(np.expm1(returns[:, 0])), truth, variance[0], state[0]


def test_known_parameters_are_recovered(fitted):
    model, truth, variance, state = fitted
    found = model.parameters
    assert (model.a, model.b) == pytest.approx((0.08, 0.88), abs=0.012)
    for name in ("alpha", "gamma", "beta"):
        np.testing.assert_allclose(found[name], truth[name], atol=0.03)
    np.testing.assert_allclose(found["omega"], truth["omega"], rtol=0.35)
    assert (np.abs(found["mean"] - truth["mean"]) < 0.04 * np.sqrt(20 * truth["omega"])).all()
    np.testing.assert_allclose(found["variance"], variance, rtol=0.1)
    np.testing.assert_allclose(model._correlation.state, state, atol=0.08)
    assert not model.notes


@pytest.mark.parametrize("horizon", [1, 8])
def test_paths_go_on_from_the_last_state_as_the_definition_does(fitted, horizon):
    model = fitted[0]
    margins = {name: column.to_numpy() for name, column in model.parameters.items()}
    expected = simulate(40_000, horizon, margins, *model._correlation, margins["variance"])[0].sum(axis=0)
    drawn = np.log1p(model.sample(40_000, horizon).to_frame().to_numpy())
    expected, drawn = expected / expected.std(axis=0), drawn / expected.std(axis=0)
    np.testing.assert_allclose(np.cov(drawn.T), np.cov(expected.T), atol=0.03)
    for column in range(3):
        assert stats.ks_2samp(drawn[:, column], expected[:, column]).pvalue > 0.002


def test_each_path_has_a_correlation_of_its_own():
    model = DccGarch()
    margins = dict(zip(TRUTH, np.array([[0.0, 1e-4, 0.0, 0.0, 0.0]] * 2).T, strict=True))
    model._names, model._margins = pd.RangeIndex(2), np.array([[0.0, 1e-4, 0.0, 0.0, 0.0, 1e-4]] * 2)
    model._correlation = (0.6, 0.35, np.eye(2), np.eye(2))
    expected = 100 * simulate(40_000, 6, margins, *model._correlation, 1e-4)[0].sum(axis=0)
    drawn = 100 * np.log1p(model.sample(40_000, 6).to_frame().to_numpy())
    # Uncorrelated on average; under a constant correlation this moment would be 36.
    moment = np.mean(expected.prod(axis=1) ** 2)
    assert moment > 55
    assert np.mean(drawn.prod(axis=1) ** 2) == pytest.approx(moment, rel=0.05)


def test_the_likelihood_is_that_of_the_recursion():
    shocks = np.random.default_rng(0).standard_normal((75, 3))
    state, expected = TARGET, 0.0
    for z in shocks:
        correlation = state / np.sqrt(np.outer(state.diagonal(), state.diagonal()))
        expected -= 2 * stats.multivariate_normal(cov=correlation).logpdf(z) + 3 * np.log(2 * np.pi)
        state = 0.05 * TARGET + 0.15 * np.outer(z, z) + 0.8 * state
    value, last = deviance(shocks, TARGET, 0.15, 0.8)
    assert value == pytest.approx(expected, rel=1e-12)
    np.testing.assert_allclose(last, state, rtol=1e-12)


def test_a_margin_agrees_with_arch_in_per_cent(stock_returns):
    history = stock_returns["JPM"].iloc[-1260:]
    reference = arch.arch_model(100 * np.log1p(history), o=1).fit(disp="off")
    expected = [*reference.params, reference.forecast().variance.iloc[-1, 0]]
    found = DccGarch("gjr").fit(history).parameters.iloc[0] * [100, 1e4, 1, 1, 1, 1e4]
    np.testing.assert_allclose(found, expected, rtol=5e-3)


def test_a_fit_that_is_not_stationary_says_so():
    noise = np.random.default_rng(0).normal(0, 0.01, (800, 2))
    history = pd.DataFrame(
        {"calm": noise[:, 0] * np.tile([1, 1, 2, 2], 200), "wild": noise[:, 1] * np.geomspace(0.05, 5, 800)}
    )
    with pytest.warns(rbcp.DataWarning, match="not stationary: the variance of .*'wild'"):
        model = DccGarch().fit(history)
    assert "not stationary" in model.notes[0]
    assert np.isfinite(model.sample(100, 5).to_frame()).all(axis=None)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda history: history.iloc[:50], "at least 100 rows"),
        (lambda history: history.assign(cash=0.0), "'cash' are constant"),
        (lambda history: history.assign(twin=history["AAPL"]), "linearly dependent"),
        (lambda history: 100 * history, "per cent"),
    ],
)
def test_a_fit_that_fails_says_so(stock_returns, spoil, message):
    with pytest.raises(FitError, match=message):
        DccGarch().fit(spoil(stock_returns.iloc[-300:, :2]))


def test_an_optimiser_that_gives_up_is_reported(stock_returns, monkeypatch):
    fit = arch.univariate.base.ARCHModel.fit

    def hurried(self, starting_values, **keywords):
        return fit(self, options={"maxiter": 1}, **keywords)

    monkeypatch.setattr(arch.univariate.base.ARCHModel, "fit", hurried)
    with pytest.raises(FitError, match=r"GARCH fit of 'AAPL' failed.*limit"):
        DccGarch().fit(stock_returns.iloc[-300:, :2])


def test_the_papers_gamma_is_never_negative():
    # A rise moves the first asset's variance more than a fall.
    truth = TRUTH | {"alpha": np.array([0.15, 0.1, 0.04]), "gamma": np.array([-0.12, 0.06, 0.12])}
    returns = np.expm1(simulate(1, 2000, truth, 0.05, 0.9, TARGET, TARGET, truth["omega"] * 20)[0][:, 0])
    free, plain, bounded = (DccGarch(name).fit(returns).parameters for name in ("gjr", "garch", "gjr-nonnegative"))
    assert (free["gamma"] < 0).tolist() == [True, False, False]
    pd.testing.assert_frame_equal(bounded, pd.concat([plain[:1], free[1:]]))
