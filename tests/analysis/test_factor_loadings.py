import numpy as np
import pandas as pd
import pytest

import rbcp

RANDOM = np.random.default_rng(0)
DATES = pd.bdate_range("2020-01-01", periods=300)
FACTORS = pd.DataFrame(RANDOM.normal(0.001, 0.01, (300, 2)), DATES, ["growth", "rates"])
RETURNS = pd.DataFrame(FACTORS.to_numpy() @ RANDOM.normal(size=(2, 3)) + RANDOM.normal(0, 0.01, (300, 3)), DATES)


def regression(rows=slice(None), chances=None):
    root = np.sqrt(np.ones(300) if chances is None else chances)[rows, None]
    design = np.column_stack([FACTORS, np.ones(300)])[rows]
    return np.linalg.lstsq(root * design, root * RETURNS.to_numpy()[rows])[0][:2].T


def test_it_is_weighted_least_squares_on_returns_without_the_stresses():
    chances = RANDOM.dirichlet(np.ones(300))
    market = rbcp.Scenarios(losses=-RETURNS, probabilities=chances).with_stress({"crash": [0.5, 0, 0]}, 0.1)
    loadings = rbcp.factor_loadings(market, FACTORS)
    assert loadings.columns.tolist() == ["growth", "rates"]
    np.testing.assert_allclose(loadings, regression(chances=chances), rtol=1e-10)


@pytest.mark.parametrize(
    "labels", [DATES, DATES.strftime("%Y-%m-%d"), (DATES + pd.Timedelta(hours=16)).tz_localize("Asia/Tokyo")]
)
def test_rows_are_matched_by_date(labels):
    with pytest.warns(rbcp.DataWarning, match="cover 250 of the 300"):
        loadings = rbcp.factor_loadings(rbcp.Scenarios(returns=RETURNS), FACTORS.set_axis(labels)[:49:-1])
    np.testing.assert_allclose(loadings, regression(slice(50, None)), rtol=1e-10)


def test_a_month_is_the_same_whichever_day_stands_for_it():
    market = rbcp.Scenarios(returns=RETURNS.set_axis(pd.date_range("1990", periods=300, freq="BME")))
    factors = FACTORS.set_axis(pd.date_range("1990", periods=300, freq="MS"))
    np.testing.assert_allclose(rbcp.factor_loadings(market, factors), regression(), rtol=1e-10)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (FACTORS.resample("ME").sum(), "one day, but one of the factors one month"),
        (FACTORS.to_numpy()[1:], "299 rows"),
        (FACTORS.shift(3000, "D"), "Only 0 scenarios"),
        (FACTORS.assign(cash=0.001), "'cash' never moves"),
        (FACTORS.assign(twice=2 * FACTORS["rates"]), "factors 'rates', 'twice', one"),
        (pd.concat([FACTORS, FACTORS[:1]]), "more than one row for '2020-01-01'"),
    ],
)
def test_unusable_factors_are_refused(factors, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.factor_loadings(rbcp.Scenarios(returns=RETURNS), factors)
