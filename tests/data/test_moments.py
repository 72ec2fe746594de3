import numpy as np
import pandas as pd
import polars as pl
import pytest

import rbcp
from rbcp import InputError, Moments
from rbcp.data.moments import moments_of

MATRIX = np.array([[0.04, 0.01, 0.0], [0.01, 0.09, -0.02], [0.0, -0.02, 0.16]])
FRAME = pd.DataFrame(MATRIX, index=list("ABC"), columns=list("ABC"))


def test_rows_and_means_are_matched_to_the_columns():
    market = Moments(covariance=FRAME.loc[list("CAB")], mean=pd.Series({"B": 2.0, "C": 3.0, "A": 1.0}))
    np.testing.assert_array_equal(market.covariance, MATRIX)
    assert (list(market.names), market.expected_returns.tolist()) == (list("ABC"), [1, 2, 3])


def test_the_same_names_in_another_order_reorder_and_other_names_relabel():
    np.testing.assert_array_equal(Moments(covariance=FRAME, names=list("CAB")).volatilities, [0.4, 0.2, 0.3])
    np.testing.assert_array_equal(Moments(covariance=FRAME, names=list("XYZ")).volatilities, [0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    "covariance", [FRAME.reset_index(drop=True), pl.from_pandas(FRAME), pl.from_pandas(FRAME.iloc[::-1].reset_index())]
)
def test_other_frames(covariance):
    market = Moments(covariance=covariance)
    assert list(market.names) == list("ABC")
    np.testing.assert_array_equal(market.covariance, MATRIX)


def test_labels_on_the_rows_alone_name_the_assets():
    assert list(Moments(covariance=pd.DataFrame(MATRIX, index=list("ABC"))).names) == list("ABC")


def test_the_callers_arrays_stay_their_own():
    matrix, mean = MATRIX.copy(), np.ones(3)
    market = Moments(covariance=matrix, mean=mean)
    matrix[0, 0] = mean[0] = 7.0
    assert (market.covariance[0, 0], market.expected_returns[0]) == (0.04, 1.0)


def test_rounding_is_symmetrised():
    covariance = Moments(covariance=MATRIX + np.triu(np.full((3, 3), 1e-9), 1)).covariance
    np.testing.assert_array_equal(covariance, covariance.T)


def test_a_singular_matrix_in_single_precision_is_repaired_with_a_warning():
    root = np.random.default_rng(0).uniform(0.1, 1, (10, 3))
    with pytest.warns(rbcp.DataWarning, match="slightly indefinite"):
        market = Moments(covariance=(root @ root.T).astype(np.float32))
    assert np.linalg.eigvalsh(market.covariance)[0] > -1e-14
    np.testing.assert_allclose(market.covariance, root @ root.T, rtol=1e-6)


def test_a_correlation_matrix_is_noticed(stock_returns):
    with pytest.warns(rbcp.DataWarning, match="correlation matrix"):
        Moments(covariance=stock_returns.corr())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariance": np.ones((5, 2))}, r"must be square.*Scenarios\(returns"),
        ({"covariance": FRAME.reset_index()}, "set_index"),
        ({"covariance": MATRIX + 0j}, "real numbers"),
        ({"covariance": FRAME.rename(index={"A": "Z"})}, "Unknown asset 'Z'"),
        ({"covariance": FRAME.where(FRAME != -0.02)}, "'B' and 'C' is nan"),
        ({"covariance": -MATRIX}, "variance of .* is negative"),
        ({"covariance": np.tril(MATRIX)}, "one triangle"),
        ({"covariance": FRAME + np.eye(3, k=2) / 100}, "not symmetric: for 'A' and 'C'"),
        ({"covariance": [[0.04, 0.07], [0.07, 0.09]]}, "correlation is not between"),
        ({"covariance": [[0.0, 0.01], [0.01, 0.09]]}, "not positive semidefinite"),
        ({"covariance": 1e-12 * (1.9 * np.eye(3) - 0.9)}, "eigenvalue -0.8"),
        ({"covariance": FRAME, "mean": {"A": 0.1}}, "leave out 'B', 'C'"),
        ({"covariance": FRAME, "dof": 2}, "above 2"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        Moments(**arguments)


def test_a_holding_period_must_be_positive():
    with pytest.raises(InputError, match="positive"):
        Moments(covariance=MATRIX).scaled(0)


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
def test_moments_of_scenarios_survive_a_large_mean():
    generator = np.random.default_rng(0)
    noise, probabilities = generator.normal(size=(500, 3)), generator.dirichlet(np.ones(500))
    noise[:, 2] = 0
    moments = moments_of(rbcp.Scenarios(losses=noise + 1e7, probabilities=probabilities))
    np.testing.assert_allclose(moments.covariance, np.cov(noise.T, aweights=probabilities, ddof=0), rtol=1e-7)
    np.testing.assert_allclose(moments.expected_returns, -1e7 - probabilities @ noise, rtol=1e-13)
