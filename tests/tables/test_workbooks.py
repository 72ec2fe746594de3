"""Workbooks of each format, formulas without values, and files that must be let go of."""

import io
import struct
import zipfile

import numpy as np
import openpyxl
import psutil
import pytest
import xlsxwriter
import xlwt

import rbcp
from rbcp.data.stores.files import open_streamed
from rbcp.tables import sizes
from tests.tables.saved import RETURNS, assert_same, written
from tests.tables.test_sources import rows_of, saved, workbook

FEW = RETURNS[:12]


def xls(frame):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for i, row in enumerate(rows_of(frame)):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[dated] * (j == 0))
    return saved(book.save)


def xlsb(frame):
    """No library writes this format, so here are the few records that a sheet of text and numbers needs."""

    def record(kind, body=b""):
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + bytes([len(body)]) + body

    def text(string):
        return struct.pack("<I", len(string)) + string.encode("utf-16-le")

    cells = b""
    for i, row in enumerate(rows_of(frame.set_axis(frame.index.strftime("%F")))):
        cells += record(0, struct.pack("<I", i) + bytes(21))
        for j, cell in enumerate(row):
            kind, value = (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            cells += record(kind, struct.pack("<II", j, 0) + value)
    span = struct.pack("<4I", 0, len(frame), 0, frame.shape[1])
    sheet = record(129) + record(148, span) + record(145) + cells + record(146) + record(130)
    bundle = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Data"))
    link = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, kind, target in (
            ("_rels/.rels", "officeDocument", "xl/workbook.bin"),
            ("xl/_rels/workbook.bin.rels", "worksheet", "worksheets/sheet1.bin"),
        ):
            entry = f'<Relationship Id="rId1" Type="{link}/{kind}" Target="{target}"/>'
            archive.writestr(name, f"<Relationships>{entry}</Relationships>")
        archive.writestr(
            "xl/workbook.bin", record(131) + record(143) + bundle + record(144) + record(157) + record(132)
        )
        archive.writestr("xl/worksheets/sheet1.bin", sheet)
    return buffer.getvalue()


@pytest.mark.parametrize("write", [xls, xlsb, lambda frame: saved(lambda file: frame.to_excel(file, engine="odf"))])
def test_other_formats(read, write):
    assert_same(read(write(FEW)), FEW)


def test_two_tables_on_a_sheet(read):
    assert_same(read(workbook(Data=[*rows_of(FEW), [], ["Doubled"], *rows_of(2 * FEW)]), table="doubled"), 2 * FEW)


def with_formulas(values=None):
    book = xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "yyyy-mm-dd"})
    sheet = book.add_worksheet()
    for i, row in enumerate(rows_of(FEW)):
        sheet.write_row(i, 0, row)
        if i:
            sheet.write_formula(i, 3, f"=B{i + 1}*2", None, 0 if values is None else values[i - 1])
    sheet.write_row(13, 0, ["Total", "=SUM(B2:B13)", "=SUM(C2:C13)"])
    book.close()
    return buffer.getvalue()


def test_formulas_that_were_never_computed(read):
    with pytest.raises(rbcp.InputError, match=r"never computed.* D2 '=B2\*2', D3 .* and 9 more"):
        read(with_formulas())
    assert_same(read(with_formulas(), columns=["SPY", "NA"]), FEW.iloc[:, :2])
    values = [0.0, 0.0, *np.arange(1, 11) / 100]
    assert read(with_formulas(values)).iloc[:, 2].tolist() == values
    with pytest.raises(rbcp.InputError, match=r"never computed.* B2 '=1/3'"):
        read(workbook(Data=[["asset", "budget"], ["A", "=1/3"], ["B", "=2/3"]]), "budgets")


def test_a_row_of_errors_is_no_blank_row(read):
    with pytest.raises(rbcp.InputError, match="no value at row 3"):
        read(workbook(Data=[["A", "B"], [0.1, 0.2], ["#N/A", "#DIV/0!"], [0.3, 0.1]]))


def test_a_stray_cell_in_the_far_corner_ends_no_process(read, monkeypatch):
    monkeypatch.setattr(sizes, "available_memory", lambda: 1 << 28)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 0.5, 0.5
    with pytest.raises(rbcp.InputError, match="stray cell"):
        read(saved(book.save))


def held_files():
    process = psutil.Process()
    return [entry.path for entry in (*process.memory_maps(), *process.open_files())]


@pytest.mark.skipif(not hasattr(psutil.Process, "memory_maps"), reason="macOS does not list them")
@pytest.mark.parametrize(
    "content",
    [written(RETURNS).encode() * 9, workbook(Data=rows_of(FEW)), FEW.to_parquet(), saved(lambda f: np.savez(f, FEW))],
    ids=["csv", "xlsx", "parquet", "npz"],
)
def test_no_file_is_held_by_a_table_or_an_error(tmp_path, content):
    (path := tmp_path / "table").write_bytes(content)
    np.save(array := tmp_path / "cube.npy", np.zeros((2, 2, 2)))
    np.save(budgets := tmp_path / "budgets.npy", np.ones(3))
    (damaged := tmp_path / "damaged").write_bytes(content[:40] + bytes(9) + content[60:])
    kept = [rbcp.read_table(path, table=1), rbcp.read_table(budgets, "budgets")]
    for attempt in (
        lambda: rbcp.read_table(path, columns=["absent"]),
        lambda: rbcp.read_table(damaged, columns=["absent"]),
        lambda: rbcp.read_table(array),
        lambda: open_streamed(array),
    ):
        with pytest.raises(rbcp.InputError) as caught:
            attempt()
        kept.append(caught.value)
    assert [name for name in held_files() if str(tmp_path) in name] == []
