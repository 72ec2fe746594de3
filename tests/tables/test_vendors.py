"""Numbers that are not what they seem, and layouts as vendors deliver them. Each must read as its clean twin does."""

import contextlib
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rbcp
from rbcp.data.checks import looks_like_percent, missing_codes
from tests.tables.saved import DATES, PRICES, RETURNS, assert_same, read_noting, written

MONTHLY = (4 * RETURNS).set_axis(pd.date_range("2000", periods=260, freq="MS"))


def in_percent(frame, **form):
    return written(frame, number=lambda x: f"{100 * x:.4f}", **form)


def assert_close(frame, expected):
    np.testing.assert_allclose(frame, expected, rtol=1e-12, atol=1e-15)
    assert list(frame.index) == list(expected.index)


@pytest.mark.parametrize("code", [-99.99, -999, -66, -0.9999])
@pytest.mark.parametrize("single", [False, True])
def test_a_code_is_never_a_return(read, code, single):
    frame = RETURNS.copy()
    frame.iloc[100, 1] = code
    content = frame.astype(np.float32).to_parquet() if single else written(frame)
    with pytest.raises(rbcp.InputError, match=f"'NA' at {DATES[100].date()}.*--missing {code}"):
        read(content, "returns", gaps="keep")
    assert list(read(content, "returns", missing=code, gaps="drop-rows").index) == list(DATES.delete(100))
    assert read(content, "returns", missing=[]).iloc[100, 1] == pytest.approx(code)
    with pytest.warns(rbcp.DataWarning, match=f"hold {code}"):
        rbcp.Scenarios(returns=frame)


def test_money_that_happens_to_equal_a_code():
    assert missing_codes(np.arange(-1200.0, 1200.0)) == missing_codes(np.arange(-99.0, 99.0)) == []


def test_a_letter_is_a_code_among_returns_and_a_name_among_tickers(read):
    text = "date,ticker,RET\n20200131,C,C\n20200228,C,0.1\n20200131,B,0.2\n20200228,B,-0.1\n"
    frame = read(text, "returns", missing=["B", "C"], gaps="drop-rows")
    assert frame.to_dict("list") == {"C": [0.1], "B": [-0.1]}


@pytest.mark.usefixtures("either_parser")
def test_percent_divides_once(read):
    assert_close(read(in_percent(RETURNS), "returns", percent=True), RETURNS)
    assert read.notes == ""
    assert_close(read(written(RETURNS, number=lambda x: f"{100 * x:.4f}%"), "returns", percent=True), RETURNS)
    read(written(RETURNS), "returns", percent=True)
    assert "fractions already" in read.notes
    logarithms = written(100 * np.log1p(RETURNS))
    assert_close(read(logarithms, "returns", percent=True, log_returns=True), RETURNS)


@pytest.mark.parametrize("frame", [RETURNS, MONTHLY, RETURNS / 4, MONTHLY / 16 + 0.003], ids=list("abcd"))
def test_likely_percent_earns_one_warning(read, frame, recwarn):
    rbcp.Scenarios(returns=read(in_percent(frame), "returns"))
    assert "--percent" in read.notes
    assert not recwarn
    with pytest.warns(rbcp.DataWarning, match="--percent"):
        rbcp.Scenarios(returns=100 * frame)


def test_what_is_large_but_no_percentage():
    generator = np.random.default_rng(0)
    stocks = np.exp(generator.normal(0, 0.2, (500, 3)))
    calls, puts = np.maximum(stocks - 1, 0) / 0.08 - 1, np.maximum(1 - stocks, 0) / 0.08 - 1
    before_expiry = np.exp(generator.normal(-0.5, 1, (500, 3))) - 1
    coins, money = 0.04 * generator.standard_t(3, (500, 3)), generator.normal(0, 5000, (500, 3))
    for returns in (calls, -puts, np.hstack([stocks - 1, calls, puts]), before_expiry, coins, money, money / 50):
        assert not looks_like_percent(returns)
        assert not looks_like_percent(returns, pd.date_range("2020", periods=500))
    assert not looks_like_percent(stocks[:40] - 1, pd.date_range("1980", periods=40, freq="YS"))


FIRST = written(RETURNS)
SECOND = 2 * RETURNS[30:250]
BODY = written(SECOND).split("\n", 1)[1]


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(
    "rest",
    [written(SECOND), "\n" + BODY, ",,,\n,,,\n" + BODY, "\nDoubled\n" + BODY, "A note.\n\nDoubled\n" + written(SECOND)],
    ids=["header", "blank", "commas", "title", "all"],
)
def test_tables_are_never_merged(read, rest):
    assert_same(read(FIRST + rest, "returns"), RETURNS)
    assert "2 tables" in read.notes
    assert_same(read(FIRST + rest, "returns", table=2), SECOND)
    assert "2 tables" not in read.notes


@pytest.mark.usefixtures("either_parser")
def test_tables_by_title_and_of_other_shapes(read):
    years = MONTHLY.iloc[::12, :2]
    text = (
        f"From the 202401 database.\nMissing: -99.99\n\n By size, monthly\n{written(MONTHLY, date='%Y%m', corner='')}"
    )
    text += f"\n By size, annual\n{written(years, date='%Y', corner='')}\nCopyright 2024\n"
    assert_same(read(text), MONTHLY)
    assert "2 'By size, annual' from line 269" in read.notes
    for options in ({"table": "annual"}, {"table": "2"}, {"header": 268}):
        assert_same(read(text, **options), years, dates=False)
    for table in ("size", 3, 0):
        with pytest.raises(rbcp.InputError, match=r"table .* one of these: 1 'By size, monthly'"):
            read(text, table=table)
    with pytest.raises(rbcp.InputError, match="line 270"):
        read(text.replace("\n2001,", "\n2001,x"), table=2)


@pytest.mark.parametrize("date", ["%Y%m", "%Y%m.0", "%d/%m/%Y"])
@pytest.mark.parametrize("last", [False, True])
def test_labels_that_start_again(read, date, last):
    text = written(MONTHLY, date=date) + "\n" + written(MONTHLY[9:40] / 2, date=date).split("\n", 1)[1]
    if last and "/" in date:
        text = re.sub(r"(?m)^([^,\n]+),(.*)$", r"\2,\1", text)
    assert_same(read(text), MONTHLY)


@pytest.mark.parametrize(
    ("content", "kind", "options"),
    [
        (f"1,0.5\n2,0.5\n3,0.5\n\n{'9' * 390},0.5\n4,0.1\n", None, {}),
        ("Date,A\n1e308,0.5\n1e308,0.2\n", None, {}),
        ("A,B\n1e308,0.5\n1e308,0.2\n", None, {"index": 1}),
        ('A,1\n",B,\n\nC,2\n",3\n\nD,1\nE,2\n', "weights", {}),
    ],
    ids=range(4),
)
def test_what_fuzzing_found(read, content, kind, options):
    with contextlib.suppress(rbcp.InputError):
        assert np.isfinite(read(content, kind, **options).to_numpy()).all()


@pytest.mark.parametrize("notes", [b"{", b"[1]", b'{"columns": 3}', b'{"column_indexes": 1}'])
def test_parquet_with_damaged_notes_of_pandas(read, notes):
    pq.write_table(pa.table({"A": [0.5]}).replace_schema_metadata({b"pandas": notes}), buffer := io.BytesIO())
    with pytest.raises(rbcp.InputError, match="damaged"):
        read(buffer.getvalue())


def test_notes_with_numbers_are_no_table_but_statistics_are(read):
    one = RETURNS[["SPY"]]
    assert_same(read("Key,Value\nRows,260\nAssets,1\n\n" + written(one)), one)
    assert_same(read(RETURNS.describe().to_csv() + "\n" + FIRST, table=2), RETURNS)


def test_blank_rows_within_one_table(read):
    assert len(read("asset,budget\nA,1\nB,2\n\nC,3\nD,4\n", "budgets")) == 4
    assert read("asset,budget\nA,1\nB,2\n\nA,3\nB,4\n", "budgets", table=2).to_dict() == {"A": 3, "B": 4}
    for names in (["A", "B", "C"], ["10001", "10002", "10003"]):
        frame = RETURNS[:9].set_axis(names, axis=1)
        blocks = ["".join(f"{day:%F},{name},{x}\n" for day, x in frame[name].items()) for name in names]
        assert_same(read("date,ticker,ret\n" + "\n".join(blocks)), frame)


def bars(close, seed=0):
    generator = np.random.default_rng(seed)
    opening = close.shift().bfill() * (1 + generator.normal(0, 0.002, len(close)))
    reach = np.abs(generator.normal(0, 0.004, (2, len(close))))
    high, low = np.maximum(opening, close) * (1 + reach[0]), np.minimum(opening, close) * (1 - reach[1])
    columns = {"Apertura": opening, "Massimo": high, "Minimo": low, "Chiusura": close}
    return pd.DataFrame(columns).round(2).assign(Volumi=generator.integers(10**5, 10**6, len(close)))


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [3, 0, 1, 2], [4, 3, 2, 0, 1]])
@pytest.mark.parametrize("rows", [slice(None), slice(20, None, -1)])
def test_one_asset_s_day_in_any_language(read, order, rows):
    text = written(bars(PRICES["SPY"]).iloc[rows, order])
    expected = PRICES[["SPY"]][rows].sort_index()
    assert_same(read(text, "prices"), expected, names=False)
    assert "'Chiusura' was read as its close" in read.notes
    assert_same(read(text.split("\n", 1)[1], "prices"), expected, names=False)


def test_an_adjusted_close_is_preferred_and_options_overrule(read):
    adjusted = PRICES["SPY"] * np.where(np.arange(260) < 130, 0.97, 1)
    frame = bars(PRICES["SPY"]).assign(Rettificata=adjusted)
    assert read(written(frame), "prices")["table"].tolist() == adjusted.tolist()
    assert read(written(frame), "prices", field="minimo")["table"].tolist() == frame["Minimo"].tolist()
    assert read(written(frame), "prices", columns=list(frame)).shape[1] == 6
    with pytest.raises(rbcp.InputError, match="as prices"):
        read(written(frame), "returns")


def test_the_days_of_two_assets_are_refused(read):
    frame = bars(PRICES["SPY"]).add_prefix("A.").join(bars(PRICES.iloc[:, 2], 1).add_prefix("B."))
    with pytest.raises(rbcp.InputError, match=r"--columns [AB].Chiusura,[AB].Chiusura"):
        read(written(frame), "prices")


@pytest.mark.parametrize("levels", [[10, 50, 60, 200], [100, 100.5, 101, 101.5], [100, 100, 100, 100]])
@pytest.mark.parametrize("own", [0.0001, 0.01])
def test_assets_that_keep_their_order_are_assets(read, levels, own):
    moves = RETURNS[["SPY"]].to_numpy() + np.random.default_rng(0).normal(0, own, (260, 4))
    frame = pd.DataFrame(levels * np.cumprod(1 + moves, axis=0), DATES, list("ABCD"))
    assert_same(read(written(frame), "prices"), frame)


def test_a_short_history_of_many_assets_from_100(read):
    generator = np.random.default_rng(0)
    for _ in range(10):
        moves = generator.normal(0, 0.015, (12, 1)) + generator.normal(0, 0.01, (12, 20))
        assert read(pd.DataFrame(100 * np.cumprod(1 + moves, axis=0), DATES[:12]).to_csv(), "prices").shape == (12, 20)


HOLIDAYS = PRICES[:40].set_axis(["BRK.A", "BRK.B", "7203"], axis=1)
HOLIDAYS.iloc[5, 0] = HOLIDAYS.iloc[7:9, 1] = np.nan


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet"])
def test_a_file_for_each_asset(tmp_path, suffix):
    paths = [tmp_path / f"{name}.{suffix}" for name in HOLIDAYS]
    for hour, (path, (_, prices)) in enumerate(zip(paths, HOLIDAYS.items(), strict=True)):
        frame = bars(prices.dropna()).shift(hour, "h")[::-1]
        frame.to_parquet(path) if suffix == "parquet" else frame.to_csv(path)
    (tmp_path / "README.txt").write_text("Prices.")
    (tmp_path / ".DS_Store").write_bytes(bytes(9))
    assert_same(read_noting(paths, "prices", gaps="keep")[0], HOLIDAYS)
    frame, notes = read_noting(tmp_path, "prices", gaps="carry-forward")
    assert_same(frame[HOLIDAYS.columns], HOLIDAYS.ffill())
    assert "README.txt" in notes
    with pytest.raises(rbcp.InputError, match=r"'BRK\.A' has no value at 2021-01-11"):
        rbcp.read_table(paths, "prices")
    paths[0].write_bytes(b"")
    with pytest.raises(rbcp.InputError, match=r"BRK\.A\..*: It is empty"):
        rbcp.read_table(tmp_path, "prices")
    for options in ({"exclude": ["BRK.A", "brk.b"]}, {"columns": ["7203"]}):
        assert_same(read_noting(tmp_path, "prices", **options)[0], HOLIDAYS[["7203"]], dates=False)


def test_files_of_several_assets_or_years(tmp_path):
    for name, part in {"a": PRICES.iloc[100:, :2], "b": PRICES.iloc[:101, :2], "c": PRICES.iloc[:, 1:]}.items():
        part.to_csv(tmp_path / f"{name}.csv")
    assert_same(read_noting(tmp_path, "prices")[0], PRICES)
    (PRICES + 1).to_csv(tmp_path / "d.csv")
    with pytest.raises(rbcp.InputError, match=r"'SPY' has a second value for 2021-01-04, in 'd\.csv'"):
        rbcp.read_table(tmp_path, "prices")


def test_a_partitioned_folder(tmp_path):
    pq.write_to_dataset(pa.table(PRICES.assign(month=DATES.month)), tmp_path / "wide", partition_cols=["month"])
    assert_same(read_noting(tmp_path / "wide", "prices")[0], PRICES)
    stacked = PRICES.rename_axis("date").reset_index().melt("date", var_name="ticker", value_name="close")
    pq.write_to_dataset(pa.table(stacked), tmp_path / "long", partition_cols=["ticker"])
    assert_same(read_noting(tmp_path / "long", "prices")[0][PRICES.columns], PRICES)


@pytest.mark.parametrize(
    "header",
    [
        "A,,,B,,\nDate,PX_LAST,,Date,PX_LAST,\n",
        ",A,,,B,\nDates,PX_LAST,,Dates,PX_LAST,\n",
        "A,,,B,,\nDate,PX_LAST,,Date,PX_LAST,\n,(USD),,,(EUR),\n",
        "Date,A,,Date,B,\n",
        "A,,,B,,\n",
    ],
)
@pytest.mark.parametrize("date", [lambda day: f"{day:%m/%d/%Y}", lambda day: day.toordinal() - 693_594])
@pytest.mark.usefixtures("either_parser")
def test_a_column_of_dates_for_each_asset(read, header, date):
    if "Date" not in header and isinstance(date(DATES[0]), int):
        header = "A,,,B,,\nDate,,,Date,,\n"
    frame = PRICES.iloc[:, :2].set_axis(["A", "B"], axis=1)
    frame.iloc[20:30, 0] = frame.iloc[3, 1] = np.nan
    first, second = ([f"{date(day)},{x}," for day, x in frame[name].dropna().items()] for name in "AB")
    text = header + "".join(f"{a},{b}\n" for a, b in zip(first + [",,"] * 9, second, strict=True))
    assert_same(read(text, "prices", gaps="keep"), frame)
    assert_same(read(text, "prices", exclude=["A"]), frame[["B"]].dropna())


def test_carry_inside_keeps_listings(read):
    text = "Date,A,B\n2024-01-02,,1\n2024-01-03,2,\n2024-01-04,,3\n2024-01-05,4,\n"
    np.testing.assert_array_equal(read(text, "prices", gaps="carry-inside").T, [[np.nan, 2, 2, 4], [1, 1, 3, np.nan]])


@pytest.mark.parametrize(("row", "column"), [("Total", None), ("Razem", None), (None, "Sum"), ("Total", "Total")])
def test_totals_around_a_covariance(read, row, column):
    covariance = frame = RETURNS.cov()
    frame = frame.assign(**{column: frame.sum(axis=1)}) if column else frame
    frame = pd.concat([frame, frame.sum().to_frame(row).T]) if row else frame
    assert_same(read(frame.to_csv(), "covariance"), covariance)
    assert "Left out the last" in read.notes


def test_a_zipped_download(read):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Factors.CSV", FIRST)
    assert_same(read(buffer.getvalue()), RETURNS)


@pytest.mark.parametrize("form", ["csv", "parquet", "pattern"])
def test_friday_evening_in_new_york(read, form):
    evenings = RETURNS.shift(20, "h")
    zoned = evenings.tz_localize("America/New_York")
    pattern = "%d.%m.%Y %Hh %z" if form == "pattern" else None
    content = zoned.to_parquet() if form == "parquet" else zoned.to_csv(date_format=pattern)
    assert_same(read(content, date_format=pattern), evenings)
