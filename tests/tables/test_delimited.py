"""The same table, in the forms in which people save it as text."""

import bz2
import gzip
import io
import lzma
import re

import numpy as np
import pandas as pd
import pytest

import rbcp
from rbcp.tables import delimited
from tests.tables.saved import DATES, PRICES, RETURNS, assert_same, written

pytestmark = pytest.mark.usefixtures("either_parser")

CLEAN = written(RETURNS)
HEAD, BODY = CLEAN.split("\n", 1)


def continental(text):
    return text.translate(str.maketrans(",.", ".,"))


def each_line(change, text=CLEAN):
    return "".join(change(number, line) + "\n" for number, line in enumerate(text.splitlines()))


SILENT = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": written(RETURNS, delimiter="\t"),
    "bars": written(RETURNS, delimiter="|"),
    "spaces": written(RETURNS, delimiter=" "),
    "decimal commas": written(RETURNS, delimiter=";", number=lambda x: continental(repr(x))),
    "quoted decimal commas": written(RETURNS, number=lambda x: continental(repr(x))),
    "declared delimiter": "sep=;\n" + written(RETURNS, delimiter=";"),
    "per cent": written(RETURNS, number=lambda x: f"{100 * x:.4f}%"),
    "french per cent": written(RETURNS, delimiter=";", number=lambda x: continental(f"{100 * x:.4f}\u00a0%")),
    "brackets": written(RETURNS, number=lambda x: f"({-x})" if x < 0 else f"{x} "),
    "typographic minus": written(RETURNS, number=lambda x: f"{x:f}".replace("-", "\u2212")),
    "trailing minus": written(RETURNS, number=lambda x: f"{-x}-" if x < 0 else f"+{x}"),
    "all quoted": each_line(lambda _, line: '"' + line.replace(",", '","') + '"'),
    "padded and quoted": each_line(lambda _, line: '"' + line.replace(",", '", "') + '"'),
    "stray spaces": CLEAN.replace(",", " ,  "),
    "titles": "Daily returns, 2021\n# Source: a vendor\nAs of,2022-01-01\nRows,260\n,,,\n\n" + CLEAN,
    "blank rows": each_line(lambda n, line: line + "\n\n,,," * (n % 50 == 0)) + "\n\n",
    "a line of spaces": each_line(lambda n, line: line + "\n   " * (n == 130)),
    "empty columns": each_line(lambda _, line: "," + line + ",,"),
    "delimiter after data only": each_line(lambda n, line: line + "," * (n > 0)),
    "unnamed dates": written(RETURNS, corner=""),
    "r's header": CLEAN.removeprefix("Date,"),
    "unnamed counter": each_line(lambda n, line: f"{n - 1 if n else ''},{line}"),
    "saved twice by pandas": each_line(lambda n, line: f"{n - 1},{n + 7},{line}" if n else f",Unnamed: 0,{line}"),
    "dates last": each_line(lambda _, line: ",".join([*line.split(",")[1:], line.split(",")[0]])),
    "units": f"{HEAD}\n,-,-,-\n{BODY}",
    "groups": ",Equity,,Banks\n" + CLEAN,
}


@pytest.mark.parametrize("form", SILENT)
def test_forms_that_need_no_word(read, form):
    assert_same(read(SILENT[form], "returns"), RETURNS)
    assert read.notes == ""


NOTED = {
    "code page": (CLEAN.encode("cp1252"), "cp1252.*Société"),
    "footer": (CLEAN + "\nSource: a vendor, 2022. Not advice.\n", "below the table.*Source"),
    "totals": (CLEAN + "Total,0.1,0.2,0.3\n", "below the table.*Total"),
    "newest first": (written(RETURNS[::-1]), "newest first"),
    "shuffled": (written(RETURNS.sample(frac=1, random_state=0)), "out of order"),
    "remarks": (each_line(lambda n, line: line + (",checked" if n else ",Remarks")), "Left out column 'Remarks'"),
    "a note at the side": (each_line(lambda n, line: line + ",see me" * (n == 130)), "Left out column 5"),
    "odd counter": (each_line(lambda n, line: f"{n or 'lfd'},{line}"), "'lfd' were taken for labels"),
    "empty first return": (f"{HEAD}\n2021-01-01,,,\n{BODY}", "first row, 2021-01-01"),
    "two rows of names": ("Name,Index,Bank,Other bank\n" + CLEAN, "several rows"),
}


@pytest.mark.parametrize("form", NOTED)
def test_forms_that_are_noted(read, form):
    content, note = NOTED[form]
    assert_same(read(content, "returns"), RETURNS)
    assert re.search(note, read.notes)


@pytest.mark.parametrize(
    ("delimiter", "number"),
    [
        (",", "{:,.2f}".format),
        (",", "${:,.2f}".format),
        (",", "USD {:.2f}".format),
        (";", lambda x: continental(f"{x:,.2f} €")),
        (";", lambda x: continental(f"{x:,.2f}").replace(".", "\u202f")),
        ("\t", lambda x: f"CHF {x:,.2f}".replace(",", "\u2019")),
    ],
)
def test_money(read, delimiter, number):
    assert_same(read(written(PRICES, delimiter=delimiter, number=number), "prices"), PRICES)


@pytest.mark.parametrize(
    ("page", "name"), [("cp1251", "Сбербанк России"), ("cp932", "トヨタ自動車"), ("cp1250", "Żywiec Łódź")]
)
def test_other_code_pages(read, page, name):
    content = CLEAN.replace("Société Générale", name).encode(page)
    assert_same(read(content), RETURNS, names=False)
    assert "encoding=" in read.notes
    assert read(content, encoding=page).columns[-1] == name


@pytest.mark.parametrize("date", ["%Y-%m-%d", None])
@pytest.mark.parametrize("title", ["", "Returns\n\n"])
def test_no_header(read, date, title):
    frame = read(title + written(RETURNS, date=date).split("\n", 1)[1])
    assert_same(frame, RETURNS, dates=bool(date), names=False)
    assert list(frame.columns) == [0, 1, 2]


@pytest.mark.parametrize("names", [["0", "1", "2"], ["7203", "0700", "9984"]])
@pytest.mark.parametrize(("date", "corner"), [("%Y-%m-%d", "Date"), ("%Y%m%d", ""), (None, "")])
def test_names_that_are_numbers(read, names, date, corner):
    frame = RETURNS.set_axis(names, axis=1)
    assert_same(read(written(frame, date=date, corner=corner)), frame, dates=bool(date))


@pytest.mark.parametrize("header", ["", "A B C"])
def test_numpy_text(read, header):
    text = io.StringIO()
    np.savetxt(text, RETURNS, header=header)
    frame = read(text.getvalue())
    assert_same(frame, RETURNS, dates=False, names=False)
    assert list(frame.columns) == (header.split() or [0, 1, 2])


def test_one_column_of_decimal_commas(read):
    frame = RETURNS[["NA"]]
    text = written(frame, delimiter=";", date=None, number=lambda x: continental(f"{x:f}"))
    assert_same(read(text), frame, dates=False)
    assert_same(read(text.removeprefix("NA\n")), frame, dates=False, names=False)


def test_every_bit_of_a_float_survives(read):
    generator = np.random.default_rng(0)
    frame = RETURNS * 0 + generator.normal(size=RETURNS.shape) * 10.0 ** generator.integers(-300, 300, RETURNS.shape)
    assert_same(read(written(frame)), frame)


def with_cell(text, line=131, column=2, source=CLEAN):
    def change(number, row):
        cells = row.split(",")
        return ",".join([*cells[:column], text, *cells[column + 1 :]]) if number + 1 == line else row

    return each_line(change, source)


@pytest.mark.parametrize("line", [2, 131, 261])
@pytest.mark.parametrize("date", ["%Y-%m-%d", None])
def test_a_faulty_cell_is_named_wherever_it_is(read, line, date):
    source = written(RETURNS, date=date)
    with pytest.raises(rbcp.InputError, match=f"'about 1' in column 'NA', line {line}, is not a number"):
        read(with_cell("about 1", line, 2 if date else 1, source))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_cell("#DIV/0!"), f"'NA' has no value at {DATES[129].date()}"),
        (with_cell("inf"), f"'NA' at {DATES[129].date()} is infinite"),
        (with_cell('"0,5"'), "'0,5' in column 'NA', line 131.*decimal="),
        (with_cell("0,5"), "Column 5 has numbers, first in line 131, but no name"),
        (with_cell('"0.5'), "131"),
        (with_cell("2021-13-45", column=0), "'2021-13-45' in column 'Date', line 131, is not a date"),
        (with_cell("2021-13-45", 261, 0), "line 261, is not a date"),
        (with_cell("2021-13-45", 2, 0), "line 2, is not a date"),
        (with_cell("", column=0), "line 131, is missing"),
        (CLEAN.replace("NA", "SPY", 1), "'SPY' is used more than once"),
        (CLEAN.encode().replace("é".encode(), b"\xe9", 1), "Line 1 is not valid utf-8.*encoding="),
        (HEAD, "no rows of numbers"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_faults(read, content, message):
    with pytest.raises(rbcp.InputError, match=message):
        read(content)


def test_an_excluded_column_may_be_faulty(read):
    assert_same(read(with_cell("about 1"), exclude=["na"]), RETURNS.drop(columns="NA"))


def test_a_row_marked_as_missing_is_no_blank_row(read):
    text = each_line(lambda n, line: "n/a,n/a,n/a" if n == 130 else line, written(RETURNS, date=None))
    with pytest.raises(rbcp.InputError, match="no value at line 131"):
        read(text)


@pytest.mark.parametrize(("mark", "expected"), [(".", 1.234), (",", 1234.0)])
def test_a_doubtful_mark_needs_the_option(read, mark, expected):
    text = "A;B\n" + "1.234;987\n" * 250
    with pytest.raises(rbcp.InputError, match=r"'1\.234' may be a decimal mark.*--decimal"):
        read(text)
    assert read(text, decimal=mark).iloc[0].tolist() == [expected, 987]


def test_a_doubtful_header_needs_the_option(read):
    text = written(PRICES.set_axis(["7203", "6758", "9984"], axis=1), date=None)
    with pytest.raises(rbcp.InputError, match=r"may be names or data.*--header 1"):
        read(text, "prices")
    assert_same(read(text, "prices", header=1), PRICES, dates=False, names=False)
    assert len(read(text, "prices", header=0)) == len(PRICES) + 1


def test_a_clean_body_is_never_parsed_cell_by_cell(read, monkeypatch):
    monkeypatch.setattr(delimited, "SMALL_BYTES", 0)
    monkeypatch.setattr(delimited, "grid_of_rows", None)
    monkeypatch.setattr("rbcp.tables.numerals.number", None)
    for text in (CLEAN, SILENT["titles"] + "Source: a vendor\n", SILENT["decimal commas"], SILENT["per cent"]):
        frame = read(text)
        assert_same(frame, RETURNS)
        frame.iloc[0, 0] = 1.0


def test_the_weights_are_those_of_the_clean_table(read):
    text = "Kurse\n\n" + written(PRICES[::-1], delimiter=";", date="%d.%m.%y", number=lambda x: continental(f"{x:,}"))
    prices = read(text.encode("cp1252"), "prices")
    budgets = read("na ;2\n SOCIE\u0301TE\u0301 GÉNÉRALE;1\nspy;3\n", "budgets")
    with pytest.warns(rbcp.DataWarning, match="very few scenarios"):
        found, expected = (
            rbcp.solve(rbcp.Scenarios(prices=table), budgets=shares).weights
            for table, shares in ((prices, budgets), (PRICES, [3, 2, 1]))
        )
    pd.testing.assert_series_equal(found, expected, rtol=1e-9)
