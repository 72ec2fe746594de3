import numpy as np
import pandas as pd
import polars as pl
import pytest

import rbcp
from rbcp.markets import FitError, Gaussian


@pytest.fixture
def ragged():
    returns = rbcp.markets.benchmark("factor", 4).sample(400).to_frame().set_axis(list("ABCD"), axis=1).copy()
    returns.iloc[:250, 1] = returns.iloc[350:, 2] = np.nan
    returns["D"] = np.where(np.arange(400) % 7, 1e-4, np.nan)
    return returns.set_axis(pd.bdate_range("2020-01-01", periods=400, name="Date"))


@pytest.mark.parametrize(
    "held",
    [
        lambda frame: frame,
        lambda frame: frame[::-1],
        lambda frame: frame.to_numpy(),
        lambda frame: frame.to_numpy().tolist(),
        lambda frame: frame.astype("Float64"),
        lambda frame: pl.from_pandas(frame.reset_index()),
    ],
)
def test_each_pair_uses_the_rows_that_it_shares(ragged, held):
    model = Gaussian(pairwise=True).fit(held(ragged))
    np.testing.assert_allclose(model.moments.covariance, ragged.cov(), rtol=1e-10, atol=1e-25)
    np.testing.assert_allclose(model.moments.expected_returns, ragged.mean(), rtol=1e-12)
    assert not model.notes
    assert not model.moments.covariance[3].any()


def test_contradicting_pairs_are_made_definite():
    # A moves with B, then B with C, and then C against A.
    moves, gap = np.random.default_rng(0).normal(size=50) / 100, np.full(50, np.nan)
    returns = np.block([[moves, gap, moves], [moves, 2 * moves, gap], [gap, moves, -moves]]).T
    with pytest.warns(rbcp.DataWarning, match="made positive definite"):
        moments = Gaussian(pairwise=True).fit(returns).moments
    np.testing.assert_allclose(moments.covariance.diagonal(), np.nanvar(returns, axis=0, ddof=1))
    assert np.linalg.eigvalsh(moments.covariance)[0] > 1e-5 * moments.covariance.max()
    assert np.sign(moments.covariance[[0, 1, 0], [1, 2, 2]]).tolist() == [1, 1, -1]
    assert rbcp.solve(moments).status == "converged"


def test_what_has_no_covariance_is_refused(ragged):
    with pytest.raises(rbcp.InputError, match="B"):
        Gaussian().fit(ragged[["A", "B"]])
    with pytest.raises(FitError, match=r"'B'.*'C' share fewer than two"):
        Gaussian(pairwise=True).fit(ragged.drop(ragged.index[251:350]))
    with pytest.raises(FitError, match="'B' has fewer than two"):
        Gaussian(pairwise=True).fit(ragged[:251])
    with pytest.raises(rbcp.InputError, match="inf"):
        Gaussian(pairwise=True).fit(ragged.assign(A=np.inf))
    with pytest.raises(rbcp.InputError, match="complete rows"):
        Gaussian(pairwise=True, shrinkage="ledoit-wolf")
