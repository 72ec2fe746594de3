import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import rbcp
from rbcp.errors import Interrupted
from tests.backtesting.histories import daily_prices, daily_returns, ragged_prices, stocks_and_coin


def windows_seen(**arguments):
    seen = []
    rbcp.backtest(lambda past: seen.append(past) or {}, **arguments)
    return seen


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
@pytest.mark.parametrize("growing", [False, True])
def test_changing_the_future_leaves_the_past_unchanged(growing):
    prices = daily_prices(260, assets=5)
    cut = prices.index[200]
    prices.iloc[:70, 4] = prices.iloc[198:203, 1] = np.nan
    changed = prices.copy()
    changed.iloc[201:] *= daily_prices(59, assets=5, seed=1).to_numpy() / 50
    changed.iloc[201:, [1, 2]] = np.nan
    strategies = ["risk-budgeting", "grp", "msr", "rbmv-greedy", "tactical-average:0.8:2", lambda past: past.mean() > 0]
    settings = {"window": 100, "rebalance": 20, "costs": 0.001, "threshold": 0.02, "growing": growing, "workers": 1}
    original, altered, shorter = (
        rbcp.backtest(strategies, prices=data, **settings) for data in (prices, changed, prices.iloc[:202])
    )
    assert cut in original.turnover.index
    assert all(weights.loc[cut].notna().all() for weights in original.weights.values())
    for other in (altered, shorter):
        for table in ("returns", "turnover"):
            assert_frame_equal(getattr(other, table).loc[:cut], getattr(original, table).loc[:cut], check_exact=True)
        for label, weights in original.weights.items():
            assert_frame_equal(other.weights[label].loc[:cut], weights.loc[:cut], check_exact=True)
    assert not np.allclose(altered.weights["grp"].iloc[-1], original.weights["grp"].iloc[-1], atol=0.01)


@pytest.mark.filterwarnings("ignore::rbcp.DataWarning")
@pytest.mark.parametrize("seed", range(6))
def test_scrambling_the_future_of_a_ragged_history_changes_nothing_before_it(seed):
    generator, prices = np.random.default_rng(seed), ragged_prices(seed, 120)[:110] if seed else stocks_and_coin(110)
    # The cut falls inside a gap, whose end is then unknown.
    cut = generator.choice(np.flatnonzero(prices.iloc[:100, -2].isna())[-5:])
    rates = pd.Series(generator.uniform(0, 0.1, 110), prices.index)
    future = np.arange(110)[:, None] > np.full(prices.shape[1], cut)
    noise = np.where(generator.random(prices.shape) < 0.4, np.nan, generator.uniform(90, 110, prices.shape))
    scrambled = prices.mask(future, noise).mask(prices == 0, 0.0)
    # The calendar is known beforehand, so no date may lose all its prices.
    scrambled.loc[scrambled.isna().all(axis=1), prices.columns[-1]] = 100.0

    def lazy(past, holdings):
        return 0.5 * holdings + 0.5 * (past.mean() > 0) / past.shape[1]

    settings = {"window": 30, "rebalance": ["weekly", 4][seed % 2], "lag": seed % 3, "costs": 0.002, "workers": 1}
    settings |= {"volatility": 0.15, "max_leverage": 2, "borrow_spread": 0.01, "longest_halt": 5}
    original, altered = (
        rbcp.backtest(["sdrp", "rp2", lazy], prices=data, risk_free=rate, **settings)
        for data, rate in ((prices, rates), (scrambled, rates.mask(future[:, 0], 0.5)))
    )

    def tables(result):
        shares = [result.risk_shares("sdrp"), result.risk_shares("sdrp", realised=True)]
        return [result.returns, result.turnover, result.c, *result.weights.values(), *result.holdings.values(), *shares]

    for ours, theirs in zip(tables(original), tables(altered), strict=True):
        assert_frame_equal(ours[: prices.index[cut]], theirs[: prices.index[cut]], check_exact=True, check_freq=False)
    assert not np.allclose(original.returns, altered.returns)


def test_a_window_ends_on_the_date_of_decision_and_the_next_row_is_earned():
    returns = daily_returns(70)
    for past, end in zip(windows_seen(returns=returns, window=50, rebalance=8), (50, 58, 66), strict=True):
        assert_frame_equal(past, returns.iloc[end - 50 : end], check_freq=False)
    assert [len(past) for past in windows_seen(returns=returns, window=50, rebalance=8, growing=True)] == [50, 58, 66]
    result = rbcp.backtest(lambda past: {"B": 1}, returns=returns, window=50)
    assert_allclose(result.returns["lambda"], returns["B"].iloc[50:], atol=1e-15)


def test_a_strategy_cannot_change_the_data():
    def vandal(past):
        past.iloc[:] = 0.5
        return [0.25] * 4

    returns = daily_returns(90)
    result = rbcp.backtest([vandal, "ew"], returns=returns, window=50)
    assert_frame_equal(returns, daily_returns(90))
    assert_allclose(result.returns["vandal"], rbcp.backtest("ew", returns=returns, window=50).returns["ew"])


def test_an_asset_enters_once_it_has_a_whole_window_and_again_after_a_long_gap():
    returns = daily_returns(100, assets=3)
    returns.iloc[:30, 1] = returns.iloc[40:60, 2] = np.nan
    with pytest.warns(rbcp.DataWarning, match="'C' stop and resume"):
        seen = windows_seen(returns=returns, window=20, rebalance=10, growing=True, longest_halt=9)
    assert ["".join(past.columns) for past in seen] == ["AC", "AC", "AC", "AB", "AB", "AB", "ABC", "ABC"]
    assert [len(past) for past in seen] == [20, 30, 40, 20, 30, 40, 20, 30]


@pytest.mark.parametrize(
    "universe",
    [
        {"2018-04-01": ["c", "A"], "2017-01-01": ["A", "B"]},
        {datetime.date(2017, 1, 1): ["A", "B"], datetime.date(2018, 4, 1): ["A", "C"]},
        pd.DataFrame({"C": [None, 1], "B": [True, False], "A": [1, 1]}, pd.to_datetime(["2017-01-01", "2018-04-01"])),
        lambda date: ["A", "B" if date.month < 4 else "C"],
    ],
)
def test_the_users_universe_holds_from_its_date_on(universe):
    seen = windows_seen(returns=daily_returns(110), window=30, universe=universe)
    assert [(past.index[-1].month, "".join(past.columns)) for past in seen] == [
        (2, "AB"), (2, "AB"), (3, "AB"), (4, "AC"), (5, "AC"),
    ]  # fmt: skip


def test_budgets_and_constraints_follow_the_universe():
    returns = daily_returns(130)
    returns.iloc[110:, 3] = np.nan
    constraints = [
        rbcp.WeightBounds(upper={"A": 0.3, "D": 0.5}),
        rbcp.GroupBounds(["D"], upper=0.5),
        rbcp.GroupBounds(["C", "D"], lower=0.4),
        rbcp.LinearBounds([0, 1, 0, 1], upper=0.9),
    ]
    result = rbcp.backtest("sdrp", returns=returns, window=100, budgets=[3, 2, 1, 1], constraints=constraints)
    weights = result.weights["sdrp"]
    direct = rbcp.solve(
        rbcp.Scenarios(returns=returns.loc[: weights.index[-1], :"C"].tail(100)),
        rbcp.Volatility(),
        [3, 2, 1],
        constraints=[rbcp.WeightBounds(lower={"C": 0.4}, upper={"A": 0.3})],
    )
    assert_allclose(weights.iloc[-1], [*direct.weights, 0], atol=1e-4)


def test_a_failed_window_is_recorded_and_the_holdings_drift_on():
    returns = daily_returns(80)

    def fragile(past):
        return [0.25] * 4 if past.index[-1] != returns.index[59] else {}["missing"]

    with pytest.warns(rbcp.DataWarning, match="'fragile' failed at 1 of 3 dates.*2018-03-26.*KeyError"):
        result = rbcp.backtest(fragile, returns=returns, window=50, rebalance=10)
    (failure,) = result.failures.itertuples(index=False)
    assert failure[:3] == ("fragile", returns.index[59], "KeyError")
    assert "in fragile, line" in failure.message
    assert result.weights["fragile"].iloc[1].isna().all()
    assert result.statistics().loc["fragile", "failures"] == 1
    assert_allclose(
        result.returns["fragile"], rbcp.backtest("ew", returns=returns, window=50, rebalance=20).returns["ew"]
    )


def test_a_window_without_a_solution_is_a_failure_and_all_of_them_an_error():
    returns = daily_returns(140)
    returns.iloc[:90, 0] = 0.0
    with pytest.warns(rbcp.DataWarning, match="NoSolutionError"):
        result = rbcp.backtest("sdrp", returns=returns, window=60, rebalance=20)
    assert result.failures["error"].tolist() == ["NoSolutionError"] * 2
    assert (result.returns["sdrp"].iloc[:40] == 0).all()
    assert "in cash until 2018-05-21" in result.notes[0]
    with pytest.raises(rbcp.NoSolutionError, match=r"Every window failed.*'A'"):
        rbcp.backtest("sdrp", returns=returns.iloc[:90], window=60)


@pytest.mark.parametrize(
    ("answer", "message"),
    [(None, "returned None"), ([1, 0], "shape"), ({"Z": 1}, "Unknown asset"), ([np.nan] * 4, "no number")],
)
def test_unusable_weights_are_explained(answer, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.backtest(lambda past: answer, returns=daily_returns(60), window=50)


def test_warnings_of_windows_are_kept_and_given_once():
    with pytest.warns(rbcp.DataWarning, match="at 3 of 3 dates.*borrowed") as caught:
        result = rbcp.backtest(lambda past: [25] * 4, returns=daily_returns(80) / 1000, window=50, rebalance=10)
    assert (len(caught), len(result.warnings)) == (1, 3)


@pytest.mark.parametrize("interrupt", [KeyboardInterrupt(), Interrupted("stopped")], ids=repr)
def test_ctrl_c_stops_the_backtest_and_is_no_failure(interrupt):
    calls = []

    def strategy(past):
        calls.append(past)
        if len(calls) == 2:
            raise interrupt
        return [0.25] * 4

    with pytest.raises(KeyboardInterrupt) as caught:
        rbcp.backtest(strategy, returns=daily_returns(90), window=50, rebalance=10)
    assert len(calls) == 2
    assert not isinstance(caught.value, rbcp.Error)


def test_every_form_of_the_same_table_gives_the_same_returns():
    import polars
    import pyarrow

    prices = daily_prices(90)
    table = pyarrow.Table.from_pandas(prices.reset_index(names="date"))
    expected = rbcp.backtest("inverse-risk:volatility", returns=prices.pct_change(), window=40).returns
    forms = [prices, prices[::-1], prices.tz_localize("Asia/Tokyo"), prices.to_period("D"), prices.astype("Float64")]
    forms += [prices.set_axis(prices.index.strftime("%Y-%m-%d")), table, polars.from_arrow(table)]
    for form in forms:
        assert_allclose(rbcp.backtest("inverse-risk:volatility", prices=form, window=40).returns, expected, atol=1e-14)


def test_rows_numbered_by_their_dates_are_put_in_order():
    prices = daily_prices(60)
    numbered = prices.set_axis(prices.index.strftime("%Y%m%d").astype(int))[::-1]
    ours, expected = (
        rbcp.backtest("ew", prices=data, window=40, rebalance=5, periods_per_year=252) for data in (numbered, prices)
    )
    assert_allclose(ours.returns, expected.returns)


def test_the_first_date_is_the_first_that_counts():
    result = rbcp.backtest("ew", returns=daily_returns(), window=50, first_date=2019)
    assert (result.wealth.index[0], result.returns.index[0]) == (pd.Timestamp("2018-12-31"), pd.Timestamp("2019-01-01"))


def test_it_is_quiet_unless_a_bar_is_asked_for(capsys):
    rbcp.backtest("ew", returns=daily_returns(80), window=50, rebalance=10)
    assert capsys.readouterr() == ("", "")
    rbcp.backtest({"[red]": "ew", "[/b]": "ew"}, returns=daily_returns(80), window=50, rebalance=10, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "6/6" in err
    assert "[/b]" in err


def test_a_backtest_of_a_lambda_pickles():
    result = rbcp.backtest(lambda past: [0.25] * 4, returns=daily_returns(80), window=50)
    assert_frame_equal(pickle.loads(pickle.dumps(result)).statistics(), result.statistics())


RETURNS = daily_returns(80)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategies": RETURNS, "returns": None}, "first argument"),
        ({"prices": RETURNS}, "exactly one"),
        ({"returns": None, "prices": RETURNS}, "pass them as returns="),
        ({"returns": None, "prices": daily_prices(80).mask(RETURNS.iloc[5] == RETURNS, 0)}, "total loss"),
        ({"returns": RETURNS * 100}, "divide them by 100"),
        ({"returns": RETURNS * 15}, "were not compounded"),
        ({"returns": RETURNS.mask(RETURNS > 0.03, -1.5)}, "loses more than all"),
        ({"returns": RETURNS.mask(RETURNS > 0.03, -99.99)}, "--missing=-99.99"),
        ({"returns": RETURNS.mask(RETURNS > 0.03, np.inf)}, "is inf at 2018"),
        ({"returns": RETURNS * np.nan}, "no return at all"),
        ({"returns": pd.concat([RETURNS, RETURNS[-1:]])}, "more than one row for 2018-04-23"),
        ({"returns": RETURNS.to_numpy()}, "periods_per_year"),
        ({"strategies": "sdpr"}, "Did you mean 'sdrp'"),
        ({"strategies": ["ew", "ew"]}, "Two strategies"),
        ({"strategies": []}, "at least one"),
        ({"strategies": "ew:2"}, "takes nothing"),
        ({"strategies": "tactical"}, r"tactical:FLOOR\[:MARGIN\]"),
        ({"strategies": "tactical-average:1:2"}, "memory.*below 1"),
        ({"strategies": "mmv:1:2"}, "too many"),
        ({"window": "5y"}, "1,260 rows leaves nothing"),
        ({"window": "5 fortnights"}, "years or months"),
        ({"window": 20.5}, "whole number"),
        ({"rebalance": "M"}, "monthly"),
        ({"rebalance": 0}, "from 1 up"),
        ({"rebalance": ["2030-01-01"]}, "No rebalancing date"),
        ({"first_date": "2018-01-10"}, "Begin on 2018-03-13"),
        ({"first_date": "2030"}, "after the data ends"),
        ({"first_date": "soon"}, "Cannot place 'soon'"),
        ({"costs": 10}, "basis points"),
        ({"threshold": 5}, "2% is 0.02"),
        ({"risk_free": 3}, "2% is 0.02"),
        ({"universe": ["A"]}, "select the columns"),
        ({"universe": {"2018-04-01": ["A"]}}, "no entry on or before"),
        ({"universe": {"2018-01-01": ["Z"]}}, "Unknown asset 'Z'"),
        ({"universe": RETURNS}, "only 1 or true"),
        ({"constraints": [rbcp.GroupBounds(["Z"], upper=0.5)]}, "Unknown asset 'Z'"),
        ({"model": "normal"}, "gaussian"),
        ({"measure": 0.95}, "one such as"),
        ({"strategies": {"A": 60, "B": 40}}, "60% is 0.6"),
        ({"strategies": {"A": 0.6, "Z": 0.4}}, "Unknown asset 'Z'"),
        ({"strategies": {"A": 0.6, "B": "ew"}}, "or a mix such as"),
        ({"strategies": RETURNS["A"], "returns": None}, "first argument"),
        ({"strategies": "rbmv-greedy", "signs": {"A": -1}}, "long only"),
        ({"volatility": 10}, "10% is 0.1"),
        ({"volatility": {"sdrp": 0.1}}, "no strategy 'sdrp'"),
        ({"max_leverage": 0}, "must be positive"),
        ({"borrow_spread": 50}, "2% is 0.02"),
        ({"lag": -1}, "from 0 up"),
        ({"lag": 30}, "no decision is traded"),
        ({"lag": 5, "first_date": "2018-03-13"}, "Begin on 2018-03-20"),
        ({"longest_halt": -1}, "from 0 up"),
        ({"risk_free": {"2018-01-01": 4.5}}, "on 2018-01-01 is 4.5"),
        ({"risk_free": {"2018-04-01": 0.01}}, "no rate on or before 2018-03-12"),
        ({"risk_free": pd.Series([0.01, 0.02])}, "Label both by date"),
        ({"risk_free": [0.01, 0.02]}, "labelled by date"),
        ({"risk_free": RETURNS}, "4 columns"),
        ({"workers": -1}, "from 1 up"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.backtest(**{"strategies": "ew", "returns": RETURNS, "window": 50} | arguments)
