import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.engine.checks import ES, SQUARE_ROOT, simulated


@pytest.fixture
def returns():
    dates = pd.bdate_range("2020-01-01", periods=600)
    return pd.DataFrame(-simulated("factor", 3, 600), index=dates, columns=["SPY", "TLT", "GLD"])


def test_returns_losses_and_prices_agree(stock_prices, stock_returns):
    expected = rbcp.solve(rbcp.Scenarios(returns=stock_returns)).weights
    for data in ({"losses": -stock_returns}, {"prices": stock_prices}, {"prices": stock_prices[::-1]}):
        pd.testing.assert_series_equal(rbcp.solve(rbcp.Scenarios(**data)).weights, expected, rtol=1e-6)


@pytest.mark.parametrize("spelling", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y"])
def test_newest_first_prices_are_sorted_however_they_are_dated(returns, spelling):
    prices = (1 + returns).cumprod()[::-1]
    prices.index = prices.index.date if spelling is None else prices.index.strftime(spelling)
    np.testing.assert_allclose(rbcp.Scenarios(prices=prices).to_frame(), returns[1:], atol=1e-14)


def test_read_only_data_is_enough(returns):
    values = returns.to_numpy().copy()
    values.flags.writeable = False
    assert list(rbcp.solve(rbcp.Scenarios(returns=values, names=["a", "b", "c"])).weights.index) == ["a", "b", "c"]


def test_probabilities_follow_their_labels(returns):
    probabilities = pd.Series(np.random.default_rng(0).dirichlet(np.ones(600)), returns.index)
    market = rbcp.Scenarios(returns=returns, probabilities=probabilities[::-1])
    np.testing.assert_allclose(market.probabilities, probabilities)


def test_bare_probabilities_are_not_paired_with_sorted_rows(returns, tmp_path):
    returns[::-1].to_csv(tmp_path / "newest-first.csv")
    with pytest.warns(rbcp.DataWarning):
        table = rbcp.read_table(tmp_path / "newest-first.csv", "returns")
    for data, count in [({"returns": table}, 600), ({"prices": (1 + returns).cumprod()[::-1]}, 599)]:
        with pytest.raises(rbcp.InputError, match="labelled by date"):
            rbcp.Scenarios(**data, probabilities=np.full(count, 1 / count))


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [
        (4, np.nan, r"'TLT' are missing \(NaN\) at row 4 \(2020-01-07\)"),
        (4, -np.inf, "'TLT' are infinite at row 4"),
        (slice(10), np.nan, r"'TLT' starts late.*row 10 \(2020-01-15\).*dropna"),
        (slice(None), np.nan, "'TLT' are all missing"),
    ],
)
def test_a_fault_is_located(returns, rows, value, message):
    returns.iloc[rows, 1] = value
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.Scenarios(returns=returns)


@pytest.mark.parametrize("measure", [ES, rbcp.EVaR(), SQUARE_ROOT], ids=str)
@pytest.mark.parametrize(("value", "budget"), [(np.nan, 1), (np.inf, 1), (-np.inf, 1), (np.nan, 0)])
def test_a_fault_in_a_large_matrix_is_found_by_the_solve(measure, value, budget):
    losses = np.random.default_rng(0).standard_normal((120_000, 10))
    losses[77_777, 9] = value
    with pytest.raises(rbcp.InputError, match=r"losses of 9 .* row 77777"):
        rbcp.solve(rbcp.Scenarios(losses=losses), measure, [1] * 9 + [budget])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"returns": [[0.1]], "losses": [[0.1]]}, "exactly one"),
        ({"returns": []}, "at least one row"),
        ({"returns": [[0.1, 0.2], [0.1]]}, "rectangular"),
        ({"returns": "returns.csv"}, "read_table"),
        ({"returns": pd.DataFrame({"day": ["Mon", "Tue"], "A": [0.1, -0.1]})}, "'day'"),
        ({"returns": np.zeros((3, 2)), "names": ["A", "A"]}, "'A' is used more than once"),
        ({"returns": np.zeros((3, 2)), "names": ["A"]}, "1 names for 2 assets"),
        ({"returns": np.zeros((2, 1)), "probabilities": [1.5, -0.5]}, "row 1.*-0.5"),
        ({"returns": np.zeros((2, 1)), "probabilities": [1, 2]}, "sum to 3"),
        ({"returns": np.zeros((2, 1)), "probabilities": [1]}, "2 scenarios"),
        ({"prices": [[1.0], [-0.01]]}, "returns="),
        ({"prices": [[1.0]]}, "two rows"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.Scenarios(**arguments)


def test_warnings(stock_prices, returns):
    with pytest.warns(rbcp.DataWarning, match="look like prices"):
        rbcp.Scenarios(returns=stock_prices)
    with pytest.warns(rbcp.DataWarning, match="transposed"):
        rbcp.Scenarios(returns=returns.to_numpy().T)


@pytest.mark.filterwarnings("error")
def test_ordinary_data_earns_no_warning(stock_returns):
    assert rbcp.solve(rbcp.Scenarios(returns=stock_returns)).notes == ()
    assert rbcp.Scenarios(losses=np.random.default_rng(0).exponential(size=(500, 4))).shape == (500, 4)


def test_a_download_with_several_fields_is_refused():
    values = 100 + np.random.default_rng(0).random((30, 4))
    frame = pd.DataFrame(values, columns=pd.MultiIndex.from_product([["Close", "Volume"], ["A", "B"]]))
    for use in (
        lambda: rbcp.Scenarios(prices=frame),
        lambda: rbcp.backtest("ew", prices=frame, window=5, periods_per_year=12),
        lambda: rbcp.markets.Gaussian().fit(frame.pct_change().dropna()),
    ):
        with pytest.raises(rbcp.InputError, match=r'frame\["Close"\]'):
            use()
    with pytest.raises(rbcp.InputError, match="level=1"):
        rbcp.Scenarios(prices=frame.swaplevel(axis=1))
    assert rbcp.Scenarios(prices=frame.rename(columns={"Close": "High", "Volume": "Low"})).shape == (29, 4)
