"""Formats other than text, streams, limits, and files that are not tables."""

import datetime
import decimal
import gzip
import io
import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbcp
from rbcp.tables import sizes
from tests.tables.saved import NAMES, RETURNS, assert_same, read_noting, written

FEW = RETURNS[:12]


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def rows_of(frame):
    return [["Date", *frame.columns], *map(list, frame.itertuples())]


def test_a_workbook_with_notes_and_an_offset_table(read):
    rows = [[], [None, "Returns"], [], *([None, *row] for row in rows_of(FEW)), [], [None, "Source: a vendor"]]
    assert_same(read(workbook(About=[["Made by hand"]], Data=rows)), FEW)


def test_numbers_stored_as_text_beside_true_ones(read):
    frame = read(workbook(Data=[["A", 7203], [1.234, "2,5"], ["1,5%", 0.5]]))
    assert frame.to_dict("list") == {"A": [1.234, 0.015], "7203": [2.5, 0.5]}


def test_the_choice_of_sheet(read):
    book = workbook(Old=rows_of(2 * FEW), Returns=rows_of(FEW))
    with pytest.raises(rbcp.InputError, match=r"'Old', 'Returns' all hold numbers.*--sheet"):
        read(book)
    for options in ({"sheet": "returns"}, {"sheet": 2}, {"sheet": "2"}, {"kind": "returns"}):
        assert_same(read(book, **options), FEW)
    with pytest.raises(rbcp.InputError, match="no sheet 'New'"):
        read(book, sheet="New")


def test_days_and_months_that_a_spreadsheet_swapped(read):
    dates = [datetime.datetime(2024, 11, 1), datetime.datetime(2024, 12, 1), "13/01/2024", "14/01/2024"]
    with pytest.raises(rbcp.InputError, match="swaps days and months"):
        read(workbook(Data=[["Date", "A"], *([date, 1.5] for date in dates)]), "prices")


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame[::-1],
        lambda frame: frame.rename_axis("when").reset_index(),
        lambda frame: frame.rename_axis("when").reset_index().sample(frac=1, random_state=0),
        lambda frame: frame.tz_localize("Asia/Tokyo"),
        lambda frame: frame.to_period("D"),
        lambda frame: frame.set_axis(frame.index.date),
        lambda frame: frame.astype("Float64"),
        lambda frame: frame.astype(str),
        lambda frame: frame.map(lambda x: decimal.Decimal(repr(x))),
        lambda frame: frame.stack().rename_axis(["date", "ticker"]).to_frame("return"),
    ],
)
def test_parquet(read, change):
    assert_same(read(change(FEW).to_parquet()), FEW)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_npy_stays_mapped_all_the_way_into_a_market(tmp_path, order, dtype):
    path = tmp_path / "returns.npy"
    np.save(path, np.array(RETURNS, dtype, order=order))
    market = rbcp.Scenarios(returns=rbcp.read_table(path, "returns"))
    np.load(path, mmap_mode="r+")[3, 1] = 0.25
    assert market.to_frame().iloc[3, 1] == 0.25


def test_npy_options(read):
    values = np.array([[0.1, np.nan, 0.3], [0.4, 0.5, 0.6]])
    content = saved(lambda file: np.save(file, values))
    assert read(content, columns=["2", "0"]).to_numpy().tolist() == [[0.3, 0.1], [0.6, 0.4]]
    assert read(gzip.compress(content), transpose=True, gaps="drop-rows").to_numpy().tolist() == [
        [0.1, 0.4],
        [0.3, 0.6],
    ]
    assert read(saved(lambda file: np.save(file, [3, 1])), "budgets").tolist() == [3, 1]
    assert_same(
        read(saved(lambda file: np.save(file, FEW.set_axis(list("abc"), axis=1).to_records()))), FEW, names=False
    )


def test_npz_with_names_and_dates(read):
    arrays = {"names": NAMES, "dates": FEW.index.to_numpy(), "budgets": [3, 2, 1]}
    content = saved(lambda file: np.savez_compressed(file, returns=FEW, **arrays))
    assert_same(read(content, "returns"), FEW)
    assert read(content, "budgets").to_dict() == dict(zip(NAMES, [3, 2, 1], strict=True))
    with pytest.raises(rbcp.InputError, match="named 'returns', but was to be read as losses"):
        read(content, "losses")
    content = saved(lambda file: np.savez(file, a=FEW, b=2 * FEW))
    with pytest.raises(rbcp.InputError, match=r"'a', 'b'.*--sheet a"):
        read(content)
    assert_same(read(content, sheet="b"), 2 * FEW, dates=False, names=False)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    "write",
    [
        lambda file, trap: pickle.dump(trap, file),
        lambda file, trap: file.write(gzip.compress(pickle.dumps(trap))),
        lambda file, trap: np.save(file, np.array([trap])),
        lambda file, trap: np.savez(file, returns=FEW, names=np.array([trap])),
    ],
)
def test_nothing_is_unpickled(read, tmp_path, write):
    with pytest.raises(rbcp.InputError, match="pickle"):
        read(saved(lambda file: write(file, Trap(tmp_path / "sprung"))))
    assert not (tmp_path / "sprung").exists()


CONTENTS = {
    "csv": written(FEW).encode(),
    "gzip": gzip.compress(written(FEW).encode()),
    "xlsx": workbook(Data=rows_of(FEW)),
    "parquet": FEW.to_parquet(),
    "npy": saved(lambda file: np.save(file, FEW)),
    "npz": saved(lambda file: np.savez(file, FEW)),
}


@pytest.mark.parametrize("form", CONTENTS)
def test_standard_input(monkeypatch, form):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CONTENTS[form])))
    assert_same(rbcp.read_table("-"), FEW, dates=False, names=False)


@pytest.mark.parametrize("form", sorted(set(CONTENTS) - {"csv"}))
def test_a_file_cut_short(read, form):
    with pytest.raises(rbcp.InputError, match="damaged"):
        read(CONTENTS[form][:-40])


@pytest.mark.parametrize("form", sorted(set(CONTENTS) - {"npy"}))
def test_past_the_memory_at_hand(read, monkeypatch, form):
    monkeypatch.setattr(sizes, "available_memory", lambda: 300)
    with pytest.raises(rbcp.InputError, match=r"of memory, but .* is free"):
        read(CONTENTS[form])


@pytest.mark.parametrize(
    ("limit", "form"),
    [
        *(("MOST_BYTES", form) for form in ("csv", "gzip", "parquet", "npz")),
        *(("MOST_COLUMNS", form) for form in ("csv", "xlsx", "parquet")),
        ("MOST_WORKBOOK_BYTES", "xlsx"),
        ("MOST_LINE_BYTES", "csv"),
    ],
)
def test_past_a_limit(read, monkeypatch, limit, form):
    monkeypatch.setattr(sizes, limit, 2)
    with pytest.raises(rbcp.InputError, match="past the limit"):
        read(CONTENTS[form])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf", "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old Excel"),
        (b"<!DOCTYPE html><p>Not found</p>", "web page"),
        (b'{"SPY": 0.5}', "JSON"),
        (bytes(range(256)), "not text"),
    ],
)
def test_what_is_not_a_table(read, content, message):
    with pytest.raises(rbcp.InputError, match=rf"table\.csv: .*{message}"):
        read(content)


def test_wrong_arguments(tmp_path):
    (tmp_path / "prices.csv").write_text("A\n1.5\n")
    for source, options, message in [
        (tmp_path / "price.csv", {}, "Did you mean 'prices.csv'"),
        (tmp_path, {}, "folder"),
        (FEW, {}, "not DataFrame"),
        (tmp_path / "prices.csv", {"kind": "price"}, "Did you mean 'prices'"),
        (tmp_path / "prices.csv", {"gaps": "drop"}, "'drop-rows'"),
        (tmp_path / "prices.csv", {"encoding": "klingon"}, "Unknown encoding"),
        (tmp_path / "prices.csv", {"sheet": "A"}, "not a workbook"),
    ]:
        with pytest.raises(rbcp.InputError, match=message):
            rbcp.read_table(source, **options)


CELLS = [
    "",
    "",
    "0",
    "1",
    "2",
    "0.5",
    "-1.5",
    "1,5",
    "NA",
    "A",
    "B",
    "Date",
    "ticker",
    "Close",
    "2024-01-02",
    "20240103",
    '"',
    "%",
]


@settings(max_examples=300)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from([None, "prices", "covariance", "budgets", "probabilities"]),
    st.sampled_from([{}, {}, {"header": 0}, {"header": 2}, {"index": 1}, {"transpose": True}]),
)
def test_any_text_gives_finite_numbers_or_a_message(rows, delimiter, kind, options):
    try:
        table, _ = read_noting(io.StringIO("\n".join(map(delimiter.join, rows))), kind, **options)
    except rbcp.InputError:
        return
    assert isinstance(table, pd.DataFrame | pd.Series)
    assert table.size
    assert np.isfinite(table.to_numpy()).all()
