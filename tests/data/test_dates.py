"""Dates decide the order of the rows, whatever holds them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import rbcp
from rbcp.data.dates import read_dates

DATES = pd.bdate_range("2020-08-03", periods=130, name="date")[::2]
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (len(DATES), 2)), DATES, ["A", "B"])
PRICES = 100 * (1 + RETURNS).cumprod()
CHANCES = pd.Series(np.arange(1, len(DATES)) / np.arange(len(DATES)).sum(), DATES[1:])

INDEXES = {
    "arrow timestamps": lambda dates: dates.astype("timestamp[us][pyarrow]"),
    "arrow dates": lambda dates: pd.Index(dates.date, dtype="date32[pyarrow]"),
    "arrow text": lambda dates: dates.strftime("%Y-%m-%d").astype(pd.ArrowDtype(pa.string())),
    "categories": lambda dates: pd.CategoricalIndex(dates, categories=dates),
    "categories of text": lambda dates: pd.CategoricalIndex(dates.strftime("%Y-%m-%d")),
    "a level": lambda dates: pd.MultiIndex.from_arrays([["book"] * len(dates), dates]),
    "levels of parts": lambda d: pd.MultiIndex.from_arrays([d.year, d.month, d.day], names=["Year", "Month", "Day"]),
    "objects": lambda dates: pd.Index(dates.date),
    "periods as objects": lambda dates: dates.to_period("D").astype(object),
    "digits": lambda dates: dates.strftime("%Y%m%d").astype(int).rename(None),
    "digits as text": lambda dates: dates.strftime("%Y%m%d"),
    "day first": lambda dates: dates.strftime("%d/%m/%Y"),
    "month in words": lambda dates: dates.strftime("%b %d, %Y"),
    "offsets": lambda dates: pd.Index([str(day) for day in dates.tz_localize("America/New_York")]),
}


def assert_in_order(prices):
    market = rbcp.Scenarios(prices=prices, probabilities=CHANCES[::-1])
    np.testing.assert_allclose(market.to_frame(), RETURNS[1:], atol=1e-14)
    np.testing.assert_allclose(market.probabilities, CHANCES)


def assert_no_path(returns):
    market = rbcp.Scenarios(returns=returns)
    with pytest.raises(rbcp.InputError, match="dates are in another order"):
        rbcp.solve(market, rbcp.DrawdownAtRisk(0.5))
    found, expected = (rbcp.markets.BlockBootstrap(5).fit(data).sample(20, 5).to_frame() for data in (market, RETURNS))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("form", INDEXES)
def test_an_index_of_any_type(form):
    def held(frame):
        shuffled = frame.sample(frac=1, random_state=0)
        return shuffled.set_axis(INDEXES[form](shuffled.index))

    assert_in_order(held(PRICES))
    assert_no_path(held(RETURNS))
    with pytest.raises(rbcp.InputError, match="probabilities without dates"):
        rbcp.Scenarios(prices=held(PRICES), probabilities=CHANCES.to_numpy())


def partitioned(frame, folder):
    table = pa.table(frame.assign(year=frame.index.year, month=frame.index.month))
    pq.write_to_dataset(table, folder, partition_cols=["year", "month"])


def appended(frame, folder):
    for name, rows in (("f3", slice(20)), ("0a", slice(20, None))):
        pq.write_to_dataset(pa.table(frame[rows]), folder, basename_template=name + "-{i}.parquet")


def newest_first(frame, folder):
    folder.mkdir()
    frame[::-1].to_parquet(folder / "all.parquet", row_group_size=10)


@pytest.mark.parametrize("write", [partitioned, appended, newest_first])
@pytest.mark.parametrize(
    "load",
    [
        lambda folder: ds.dataset(folder, partitioning="hive"),
        lambda folder: ds.dataset(folder, partitioning="hive").to_table(),
        dd.read_parquet,
        lambda folder: dd.read_parquet(folder)[["A", "B"]],
    ],
    ids=["data set", "table", "dask", "columns of dask"],
)
def test_parquet_in_any_order(tmp_path, write, load):
    write(PRICES, tmp_path / "prices")
    assert_in_order(load(tmp_path / "prices"))


def test_streamed_returns_keep_their_dates(tmp_path):
    partitioned(RETURNS, tmp_path / "all")
    assert_no_path(ds.dataset(tmp_path / "all"))
    partitioned(RETURNS[1:], tmp_path / "later")
    market = rbcp.Scenarios(returns=ds.dataset(tmp_path / "later"), probabilities=CHANCES)
    np.testing.assert_allclose(market.expected_returns, CHANCES @ RETURNS[1:])


@pytest.mark.parametrize("load", [ds.dataset, dd.read_parquet])
def test_dates_that_only_the_folders_have(tmp_path, load):
    table = pa.table(PRICES.assign(year=DATES.year, month=DATES.month).reset_index(drop=True))
    pq.write_to_dataset(table, tmp_path, partition_cols=["year", "month"])
    with pytest.warns(rbcp.DataWarning, match="in the order given"):
        np.testing.assert_allclose(rbcp.Scenarios(prices=load(tmp_path)).to_frame(), RETURNS[1:], atol=1e-14)


@pytest.mark.parametrize("form", ["arrow timestamps", "categories", "digits", "day first", "data set", "dask"])
def test_a_backtest_runs_forwards(tmp_path, form):
    newest_first(PRICES, tmp_path / "prices")
    load = {"data set": ds.dataset, "dask": dd.read_parquet}.get(form)
    held = load(tmp_path / "prices") if load else PRICES[::-1].set_axis(INDEXES[form](DATES[::-1]))
    found, expected = (
        rbcp.backtest("equal-weights", prices=prices, window=20, rebalance=10, periods_per_year=126)
        for prices in (held, PRICES)
    )
    np.testing.assert_allclose(found.returns, expected.returns)


def test_whole_numbers_under_date_are_no_asset():
    assert_in_order(pl.DataFrame({"date": INDEXES["digits"](DATES).to_numpy(), **PRICES.to_dict("list")})[::-1])


def test_a_time_keeps_its_local_date():
    labels = pd.Index(["2021-03-12 20:00:00-05:00", "2021-03-19 20:00:00-04:00"])
    assert read_dates(labels).day_name().tolist() == ["Friday", "Friday"]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2024", "02/01/2024"], "its day or its month first"),
        (["2024-01-03", "2024-01-32", "2024-01-01"], "'2024-01-32' is not one like the others"),
        (pd.to_datetime(["2024-01-03", None, "2024-01-01"]), "Row 1 .* has no date"),
        (pd.MultiIndex.from_product([["A", "B"], DATES[:2]]), "unstack"),
    ],
)
def test_an_order_in_doubt_is_refused(labels, message):
    with pytest.raises(rbcp.InputError, match=message):
        rbcp.Scenarios(prices=PRICES[: len(labels)].set_axis(labels))


@pytest.mark.parametrize("labels", [["Oct 1987", "Lehman", "Covid"], [200003, 200002, 200001], [3, 1, 2]])
def test_names_and_numbers_are_no_dates(labels):
    np.testing.assert_allclose(rbcp.Scenarios(prices=PRICES[:3].set_axis(labels)).to_frame(), RETURNS[1:3])
