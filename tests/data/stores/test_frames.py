import datetime
import decimal
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import rbcp
from rbcp.data.frames import arrow_table, to_pandas
from tests.data.stores.cases import NAMES, assert_holds, assert_same_solution, returns

VALUES = returns(900)
COLUMNS = dict(zip(NAMES, np.ascontiguousarray(VALUES.T), strict=True))
TABLE, FRAME = pa.table(COLUMNS), pl.DataFrame(COLUMNS)
DAYS = [datetime.date(2024, 1, day) for day in (4, 3, 2)]


@pytest.mark.parametrize(
    "data",
    [
        FRAME,
        pl.concat([FRAME[:100], FRAME[100:]], rechunk=False),
        TABLE,
        pa.concat_tables([TABLE[:7], TABLE[7:7], TABLE[7:]]),
        TABLE.to_batches()[0],
    ],
    ids=["polars", "polars in chunks", "arrow", "arrow in chunks", "batch"],
)
def test_frames_are_solved_like_their_numbers(data):
    market = rbcp.Scenarios(returns=data)
    assert list(market.names) == NAMES
    assert_holds(market, VALUES)
    assert_same_solution(pickle.loads(pickle.dumps(market)), VALUES)
    pd.testing.assert_frame_equal(to_pandas(data), pd.DataFrame(COLUMNS))


def test_nothing_is_copied():
    for data, first in ((TABLE, TABLE["a"].chunk(0).to_numpy()), (FRAME, FRAME["a"].to_numpy())):
        assert np.shares_memory(rbcp.Scenarios(returns=data)._matrix.store.columns[0], first)
        assert np.shares_memory(to_pandas(data)["a"].to_numpy(), first)
    chunked = arrow_table(pl.concat([FRAME, FRAME], rechunk=False))["a"]
    assert [np.shares_memory(chunk.to_numpy(), FRAME["a"].to_numpy()) for chunk in chunked.chunks] == [True, True]


@pytest.mark.parametrize("dates", [DAYS, [str(day) for day in DAYS]], ids=["dates", "text"])
def test_dates_label_the_rows_and_put_prices_in_order(dates):
    market = rbcp.Scenarios(prices=pl.DataFrame({"day": dates, "a": [6.0, 4.0, 2.0], "b": [1, 2, 4]}))
    assert market.to_frame().to_numpy().tolist() == [[1.0, -0.5], [0.5, -0.5]]
    assert list(market.to_frame().index.day) == [3, 4]


def test_a_pandas_index_is_no_asset():
    frame = pd.DataFrame(VALUES[:3], columns=NAMES, index=[10, 30, 31])
    pd.testing.assert_frame_equal(rbcp.Scenarios(returns=pa.table(frame)).to_frame(), frame)


def test_a_null_is_reported_by_asset_and_row():
    with pytest.raises(rbcp.InputError, match=r"'b' are missing \(NaN\) at row 1 \(2024-01-03\)"):
        rbcp.Scenarios(returns=pl.DataFrame({"day": DAYS, "a": [0.1, -0.1, 0.0], "b": [1, None, -1]}))


def test_decimals_and_single_precision_are_numbers():
    table = pa.table({"a": [decimal.Decimal("0.25"), decimal.Decimal("-1.5")], "b": np.float32([0.5, -2])})
    assert rbcp.Scenarios(returns=table).to_frame().to_numpy().tolist() == [[0.25, 0.5], [-1.5, -2.0]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pl.DataFrame({"a": ["NA", "0.1"], "b": [0.1, -0.1]}), "Column 'a'"),
        (pl.DataFrame({"a": [0.1, -0.1], "b": ["x", "y"]}), "Column 'b'"),
        (pl.DataFrame({"a": [True, False], "b": [0.1, -0.1]}), "Column 'a'"),
        (FRAME.lazy(), "collect"),
        (FRAME[:0], "at least one row"),
        (pl.DataFrame(), "at least one row"),
        (pa.table([[0.1], [0.2]], names=["a", "a"]), "more than once"),
    ],
)
def test_unusable_frames_are_refused(data, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.Scenarios(returns=data)


def test_budgets_and_probabilities_may_be_frames():
    probabilities = np.linspace(1, 3, 900) / 1800
    market = rbcp.Scenarios(returns=FRAME, probabilities=pl.Series(probabilities))
    assert_holds(market, VALUES, probabilities)
    result = rbcp.solve(market, budgets=pl.DataFrame({"asset": NAMES[::-1], "budget": [4, 3, 2, 1]}))
    np.testing.assert_allclose(result.shares, [0.1, 0.2, 0.3, 0.4], rtol=1e-3)


def test_a_covariance_may_be_a_frame():
    covariance = pl.DataFrame({"asset": ["x", "y"], "x": [1.0, 0.0], "y": [0.0, 9.0]})
    assert rbcp.solve(rbcp.Moments(covariance=covariance)).weights.to_dict() == pytest.approx({"x": 0.75, "y": 0.25})


def test_other_data_is_left_alone():
    assert to_pandas(VALUES) is VALUES
