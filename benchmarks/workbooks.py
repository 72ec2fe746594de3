"""Reading a workbook

Dated returns of 50 assets on one sheet of an xlsx file. openpyxl only lists the cells, in its read-only mode.
`read_table` also starts the process in which calamine runs, finds the layout, and checks for gaps and for formulas
without a value.
"""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import rbcp
from benchmarks.harness import Mode, Row, best_time

ASSETS = 50


def _cells(path: Path) -> list[tuple[object, ...]]:
    with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
        return list(book.active.values)[1:]


def run(mode: Mode) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for rows in mode.pick(tiny=[20], quick=[20, 1000], full=[20, 1000, 10_000]):
            path = Path(folder, f"{rows}.xlsx")
            values = np.random.default_rng(0).normal(0, 0.01, (rows, ASSETS))
            pd.DataFrame(values, pd.bdate_range("1980", periods=rows)).add_prefix("A").to_excel(path)
            repeats = mode.pick(1, 2, 3)
            theirs, cells = best_time(lambda path=path: _cells(path), repeats=repeats)
            ours, table = best_time(lambda path=path: rbcp.read_table(path, "returns"), repeats=repeats)
            yield {
                "rows": rows,
                "openpyxl, seconds": theirs,
                "read_table, seconds": ours,
                "relative": ours / theirs,
                "same": "yes" if np.array_equal(table, [row[1:] for row in cells]) else "no",
            }
