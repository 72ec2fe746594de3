"""Which columns are assets, and tables that are not one column an asset."""

import numpy as np
import pandas as pd
import pytest

import rbcp
from tests.tables.saved import PRICES, RETURNS, assert_same, read_noting, written


@pytest.mark.parametrize("name", ["", "Nr", "t", "#", "scenario", "Lfd. Nummer", "Unnamed: 0"])
@pytest.mark.parametrize(
    "frame", [RETURNS, RETURNS[:6], PRICES, PRICES.round()], ids=["returns", "few", "prices", "whole"]
)
def test_a_counter_is_never_an_asset(read, name, frame):
    text = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name=name)).to_csv()
    assert_same(read(text), frame, dates=False)


def test_a_shuffled_index_is_not_an_asset(read):
    frame = PRICES.reset_index(drop=True).sample(50, random_state=0)
    assert_same(read(frame.to_csv(), "prices"), frame)


def test_a_counter_without_a_header_is_noted(read):
    assert_same(read(RETURNS.reset_index(drop=True).to_csv(header=False)), RETURNS, dates=False, names=False)
    assert "column 1 were taken for labels" in read.notes


@pytest.mark.parametrize("date", ["%Y-%m-%d", None])
@pytest.mark.parametrize(
    "names", [["T", "X", "DAY"], ["ID", "TIME", "Index"], ["Total", "LOW", "OPEN"], ["NULL", "NAN", "INF"]]
)
@pytest.mark.parametrize("frame", [RETURNS, PRICES], ids=["returns", "prices"])
def test_tickers_that_look_like_headings_are_assets(read, frame, names, date):
    frame = frame.set_axis(names, axis=1)
    assert_same(read(written(frame, date=date)), frame, dates=bool(date))
    assert read.notes == ""


def test_assets_that_could_pass_for_labels(read):
    frame = PRICES.assign(
        T=PRICES["SPY"].round(), Index=PRICES["NA"].round(), Cash=100 * 1.0001 ** np.arange(260), Flat=1.0
    )
    assert_same(read(written(frame), "prices"), frame)
    frame = RETURNS.assign(Cash=0.0, Default=(np.arange(260) % 50 == 0) * 1.0)
    assert_same(read(written(frame), "losses"), frame)
    assert read("Stock,Fund\n100,50\n101,49\n102,51\n", "prices").shape == (3, 2)


def test_a_doubtful_counter_needs_the_option(read):
    text = "A,B\n" + "".join(f"{row},{(-2) ** row}\n" for row in range(1, 7))
    with pytest.raises(rbcp.InputError, match=r"column 'A' may count the rows.*--index A.*--index none"):
        read(text, "losses")
    assert list(read(text, "losses", index="A").columns) == ["B"]
    assert list(read(text, "losses", index=1).columns) == ["B"]
    assert list(read(text, "losses", index="none").columns) == ["A", "B"]


def test_an_asset_in_an_unknown_spelling_is_refused_not_dropped(read):
    with pytest.raises(rbcp.InputError, match=r"'1\.5 pts' in column 'A', line 2"):
        read("A,B\n1.5 pts,0.1\n2.5 pts,0.2\n")


def test_a_heading_in_per_cent_is_noted_and_rescales_nothing(read):
    assert read("A (%),B (%)\n1.5,1.5%\n-2.5,-2.5%\n", "returns").iloc[0].tolist() == [1.5, 0.015]
    assert "heading of 'A (%)' says per cent" in read.notes


def test_named_scenarios(read):
    frame = read("Scenario,A,B\ncrash,-0.3,0.1\n2008,-0.4,0.2\nboom,0.2,0.0\n")
    assert frame["A"].to_dict() == {"crash": -0.3, "2008": -0.4, "boom": 0.2}


def test_probabilities_beside_the_scenarios(read):
    text = "A,B,Probability\n0.1,0.2,0.25\n-0.1,0.3,0.75\n"
    with pytest.raises(rbcp.InputError, match="--exclude Probability"):
        read(text, "returns")
    assert list(read(text, "returns", exclude=["probability"]).columns) == ["A", "B"]
    assert read(text, "probabilities").tolist() == [0.25, 0.75]


def long(frame):
    return frame.rename_axis("date").reset_index().melt("date", var_name="ticker")


@pytest.mark.usefixtures("either_parser")
class TestLong:
    @pytest.mark.parametrize(
        "order", [["date", "ticker", "value"], ["ticker", "date", "value"], ["value", "date", "ticker"]]
    )
    @pytest.mark.parametrize("header", [True, False])
    def test_any_order(self, read, order, header):
        assert_same(read(long(RETURNS)[order].to_csv(index=False, header=header)), RETURNS)

    def test_shuffled_with_an_index(self, read):
        assert_same(read(long(RETURNS).sample(frac=1, random_state=0).to_csv())[RETURNS.columns], RETURNS)

    @pytest.mark.parametrize("names", [["7203", "6758", "9984"], ["0700", "0005", "NA"]])
    def test_numbers_for_names_and_dates(self, read, names):
        frame = RETURNS.set_axis(names, axis=1)
        assert_same(read(long(frame).to_csv(index=False, date_format="%Y%m%d")), frame)

    def test_one_name_in_several_spellings(self, read):
        text = long(RETURNS).to_csv(index=False).replace("05,SPY", "05,spy", 1).replace("05,Socié", "05,Socie\u0301", 1)
        assert_same(read(text), RETURNS)
        assert "'spy'" in read.notes

    def test_numbered_scenarios(self, read):
        frame = RETURNS.reset_index(drop=True)
        assert_same(read(long(frame).rename(columns={"date": "scenario"}).to_csv(index=False)), frame)

    def test_fields(self, read):
        text = long(PRICES).rename(columns={"value": "close"}).assign(volume=7, sector="any").to_csv(index=False)
        assert_same(read(text, "prices"), PRICES)
        assert "'close' was read" in read.notes
        assert (read(text, "prices", field="Volume") == 7).all(axis=None)
        with pytest.raises(rbcp.InputError, match=r"'close', 'volume'.*--field"):
            read(text, "returns")

    def test_a_missing_row_is_a_gap_and_a_repeated_one_a_fault(self, read):
        with pytest.raises(rbcp.InputError, match="'SPY' has no value at 2021-01-05"):
            read(long(RETURNS).drop(index=1).to_csv(index=False))
        with pytest.raises(rbcp.InputError, match="'SPY' has two values for '2021-01-05', in line 3 and line 782"):
            read(long(RETURNS).to_csv(index=False) + "2021-01-05,SPY,0.5\n")


def download(by_ticker=False):
    fields = {"Adj Close": PRICES, "Close": PRICES + 1, "High": PRICES + 2, "Volume": (100 * PRICES).round()}
    frame = pd.concat(fields, axis=1, names=["Price", "Ticker"]).rename_axis("Date")
    return frame.swaplevel(axis=1)[PRICES.columns] if by_ticker else frame


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("by_ticker", [False, True])
@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_a_yfinance_download(tmp_path, by_ticker, writer):
    path = tmp_path / ("prices.xlsx" if writer == "to_excel" else "prices")
    rows = 20 if writer == "to_excel" else None
    getattr(download(by_ticker)[:rows], writer)(path)
    frame, notes = read_noting(path, "prices")
    assert_same(frame, PRICES[:rows])
    assert "'Adj Close' was read" in notes
    closes, _ = read_noting(path, "prices", field="close", columns=["NA"])
    np.testing.assert_allclose(closes, PRICES[["NA"]][:rows] + 1, rtol=1e-15)


def test_a_download_of_one_ticker(read):
    assert_same(read(download().xs("NA", axis=1, level=1, drop_level=False).to_csv(), "prices"), PRICES[["NA"]])
    frame = read("Date,Open,High,Low,Close,Volume\n2024-01-02,1.5,3.5,0.5,2.5,100\n", "prices")
    assert frame.to_dict("list") == {"table": [2.5]}
    assert read("Date,Close,Volume\n2024-01-02,2.5,100\n", "prices").to_dict("list") == {"table": [2.5]}


def test_transposed(read):
    text = RETURNS[::-1].T.to_csv()
    with pytest.raises(rbcp.InputError, match="--transpose"):
        read(text)
    assert_same(read(text, transpose=True), RETURNS)
    assert_same(read(RETURNS.T.to_csv(header=False), transpose=True), RETURNS, dates=False)
    assert_same(read(RETURNS.reset_index(drop=True).T.to_csv(), transpose=True), RETURNS, dates=False)
    assert_same(read(RETURNS.T.to_csv(header=False, index=False), transpose=True), RETURNS, dates=False, names=False)
    with pytest.raises(rbcp.InputError, match="dates already"):
        read(written(RETURNS), transpose=True)


def test_choosing_assets(read):
    assert_same(read(written(RETURNS), columns=["na", " spy"]), RETURNS[["NA", "SPY"]])
    assert_same(read(written(RETURNS), exclude="SPY"), RETURNS.iloc[:, 1:])
    with pytest.raises(rbcp.InputError, match="Did you mean 'SPY'"):
        read(written(RETURNS), exclude=["SPX"])


def test_log_returns(read):
    np.testing.assert_allclose(read(written(np.log(1 + RETURNS)), "returns", log_returns=True), RETURNS, atol=1e-15)
    np.testing.assert_allclose(read(written(-np.log(1 + RETURNS)), "losses", log_returns=True), -RETURNS, atol=1e-15)
    with pytest.raises(rbcp.InputError, match="holds prices"):
        read(written(PRICES), "prices", log_returns=True)
