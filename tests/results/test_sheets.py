import csv
import io
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rbcp
from rbcp.results.sheets import SUFFIXES, csv_text, write_table

NAMES = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=x", 'a,"b";=c', "<b>", "Öl", "NA", "0700"]
TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(20, len(NAMES))),
    index=pd.bdate_range("2024-01-01", periods=20, name="date"),
    columns=NAMES,
)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_written_reads_back_exactly(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    write_table(TABLE, path)
    frame = rbcp.read_table(path)
    assert frame.to_dict() == TABLE.to_dict()
    weights = pd.DataFrame({"weight": TABLE.iloc[0], "share": 0.1}).rename_axis("asset")
    write_table({"Weights": weights, "Other": TABLE}, path)
    with pytest.warns(rbcp.DataWarning, match="'Weights' was read") if suffix == ".xlsx" else nullcontext():
        assert rbcp.read_table(path, "weights").to_dict() == TABLE.iloc[0].to_dict()


def test_no_text_in_a_csv_file_starts_a_formula():
    names = [*NAMES, " =1", "\t=1", "\r=1", "a\n=1"]
    frame = pd.DataFrame({"=head": -0.5, "remark": names}, index=pd.Index(names, name="@corner"))
    head, *rows = csv.reader(io.StringIO(csv_text(frame), newline=""))
    assert {row[1] for row in rows} == {"-0.5"}
    assert len(rows) == len(names)
    for text in [*head, *(cell for row in rows for cell in row[::2])]:
        assert text.lstrip()[0] not in "=+-@"


def test_a_workbook_holds_names_as_text(tmp_path):
    write_table(TABLE, tmp_path / "out.xlsx")
    head, first, *_ = openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows
    assert [(cell.value, cell.data_type) for cell in head[1:]] == [(name, "s") for name in NAMES]
    assert [cell.data_type for cell in first] == ["d"] + ["n"] * len(NAMES)


def test_an_unknown_suffix(tmp_path):
    with pytest.raises(rbcp.InputError, match=r"\.xlsx"):
        write_table(TABLE, tmp_path / "out.xls")
    assert not list(tmp_path.iterdir())
