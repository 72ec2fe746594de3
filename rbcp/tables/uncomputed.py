"""The cells of an xlsx sheet that calamine cannot tell from others: errors, and formulas that were never computed.

A library that writes a workbook computes nothing. openpyxl stores no value for a formula. XlsxWriter stores a zero,
and asks the spreadsheet to compute everything on opening.
"""

import io
import re
import zipfile
import zlib
from collections import Counter
from typing import TypeAlias
from xml.etree import ElementTree

import pyarrow as pa

from rbcp.errors import InputError
from rbcp.tables.sources import seekable

# A row and a column, from 1.
Place: TypeAlias = tuple[int, int]

_SIGNS = (b"<f>", b"<f ", b":f>", b":f ", b't="e"')


def doubtful_cells(data: pa.Buffer, title: str) -> tuple[list[Place], dict[Place, str]]:
    """The cells with an error, and the text of each formula without a true value. Other formats show neither."""
    if data[:2].to_pybytes() != b"PK":
        return [], {}
    try:
        with zipfile.ZipFile(seekable(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                return [], {}
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            sheet = archive.read(_path(book, archive, title))
        pending = any(node.get("fullCalcOnLoad") in ("1", "true") for node in book.iterfind(".//{*}calcPr"))
        return _cells(sheet, pending) if any(sign in sheet for sign in _SIGNS) else ([], {})
    except (
        ElementTree.ParseError,
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        ValueError,
        EOFError,
        RuntimeError,
    ) as exc:
        raise InputError(f"The workbook is damaged ({exc}). Open it and save it again.") from exc


def _path(book: ElementTree.Element, archive: zipfile.ZipFile, title: str) -> str:
    sheet = {node.get("name"): node for node in book.iterfind(".//{*}sheet")}[title]
    link = [value for key, value in sheet.items() if key.endswith("}id")][0]  # noqa: RUF015
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {node.get("Id"): node.get("Target", "") for node in links}[link]
    names = {name.lower(): name for name in archive.namelist()}
    return names["xl/" + target.lower().removeprefix("/").removeprefix("xl/")]


def _cells(sheet: bytes, pending: bool) -> tuple[list[Place], dict[Place, str]]:
    errors, empty, zero = [], {}, {}
    computed: Counter[int] = Counter()
    row = 0
    for _, node in ElementTree.iterparse(io.BytesIO(sheet)):
        if node.tag.rpartition("}")[2] != "row":
            continue
        space, row, column = node.tag.removesuffix("row"), int(node.get("r", row + 1)), 0
        for cell in node:
            column = _column(cell.get("r", "")) or column + 1
            formula, value = cell.find(space + "f"), cell.findtext(space + "v")
            if cell.get("t") == "e":
                errors.append((row, column))
            elif formula is None:
                continue
            elif not value and (cell.get("t") != "str" or value is None):
                empty[row, column] = formula.text or ""
            elif pending and value == "0":
                zero[row, column] = formula.text or ""
            else:
                computed[column] += 1
        node.clear()
    if not 0 <= row <= 1 << 20 or any(not 0 < place[0] <= row for place in (*errors, *empty, *zero)):
        raise ValueError("its rows are misnumbered")
    # The writer may have supplied the values, of which a few are rightly zero.
    zeros = Counter(column for _, column in zero)
    true = {column for column, count in zeros.items() if count <= computed[column] or (count == 1 and computed)}
    return errors, empty | {place: text for place, text in zero.items() if place[1] not in true}


def _column(reference: str) -> int:
    number = 0
    for letter in re.sub(r"[^A-Z]", "", reference[:3]):
        number = 26 * number + ord(letter) - 64
    return number


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


def refusal(formulas: dict[Place, str]) -> str:
    shown = [f"{_letters(column)}{row} {'=' + text[:40]!r}" for (row, column), text in list(formulas.items())[:3]]
    more = f" and {len(formulas) - 3:,} more" * (len(formulas) > 3)
    return (
        f"Its formulas were never computed, so it holds no values for {', '.join(shown)}{more}. Open it in a "
        "spreadsheet, recalculate and save it; or write the numbers instead of the formulas."
    )
