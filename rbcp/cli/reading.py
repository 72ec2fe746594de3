"""The options that say how to read a file. Each is a keyword of ``read_table``."""

from pathlib import Path
from typing import Any

from rbcp.cli import kinds
from rbcp.cli.options import Group, Option


def _codes(value: Any, folder: Path) -> list[str]:
    return kinds.names(value, folder) if value != [] else ["none"]


READING = Group(
    "reading the data (any other file takes these after its name, as in budgets.csv#header=2)",
    (
        Option("sheet", kinds.text, "the sheet of a workbook, or the array of an .npz file", "NAME"),
        Option("table", kinds.text, "which of several tables in a file, by number or title", "NAME"),
        Option("columns", kinds.names, "take only these assets", "A,B,..."),
        Option("exclude", kinds.names, "leave out these columns", "A,B,..."),
        Option("since", kinds.text, "the first date to take: 2020, 2020-03 or 2020-03-31", "DATE"),
        Option("until", kinds.text, "the last date to take", "DATE"),
        Option("field", kinds.text, "the field of a download that has several, such as 'Adj Close'", "NAME"),
        Option("transpose", kinds.flag, "the file has its assets in rows"),
        Option(
            "gaps",
            kinds.text,
            "what to do about missing values; by default they are refused",
            choices=("refuse", "drop-rows", "drop-assets", "carry-forward"),
        ),
        Option("missing", _codes, "the codes that stand for a missing value, such as -99.99,C; or none", "A,B,..."),
        Option("percent", kinds.flag, "the file holds returns in percent: 1.5 is 0.015"),
        Option("log_returns", kinds.flag, "the file holds log returns"),
        Option("encoding", kinds.text, "the code page of a text file, such as cp1250", "NAME"),
        Option("delimiter", kinds.text, "what separates the cells, such as ';' or tab", "TEXT"),
        Option("decimal", kinds.text, "the decimal mark", choices=(".", ",")),
        Option("date_format", kinds.text, "day-first, month-first, or a pattern such as %d.%m.%Y", "FORMAT"),
        Option("header", kinds.integer, "the line that has the names, from 1; 0 for none", "LINE"),
        Option("index", kinds.text, "the column that labels the rows, by name or from 1; or none", "COLUMN"),
    ),
)
