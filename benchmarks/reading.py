"""Reading a CSV file

Dated returns of 100 assets with every digit, 1 GB at full size, read from the page cache. Each reader ends with a
pandas frame, except the bare call of pyarrow, which the times are relative to. `read_table` also finds the layout and
checks for gaps. "exact" says whether every float came back bit for bit.
"""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import rbcp
from benchmarks.harness import Mode, Row, best_time

ASSETS = 100
BLOCK_ROWS = 5_000


def _write(path: Path, rows: int, title: bytes = b"", footer: bytes = b"") -> np.ndarray:
    """One block of numbers over and over, as formatting takes longer than reading. The dates all differ."""
    block = np.random.default_rng(0).normal(0, 0.01, (min(rows, BLOCK_ROWS), ASSETS))
    lines = [",".join(map(repr, row)) for row in block.tolist()]
    moments = np.datetime64("2000-01-03T00:00:00") + np.arange(rows) * np.timedelta64(1, "m")
    with open(path, "wb") as file:
        file.write(title + ",".join(["date", *(f"A{i}" for i in range(ASSETS))]).encode() + b"\n")
        file.writelines(f"{moment},{lines[i % len(lines)]}\n".encode() for i, moment in enumerate(moments.astype(str)))
        file.write(footer)
    return block


def _exact(table: Any, block: np.ndarray) -> bool:
    frame = table.slice(0, len(block)).to_pandas() if isinstance(table, pa.Table) else table.iloc[: len(block)]
    return np.array_equal(frame.iloc[:, -ASSETS:].to_numpy(), block)


def run(mode: Mode) -> Iterator[Row]:
    rows = mode.pick(tiny=300, quick=30_000, full=470_000)
    readers: dict[str, Callable[[Path], Any]] = {
        "pyarrow.csv.read_csv": pyarrow.csv.read_csv,
        "pyarrow, then to_pandas": lambda path: pyarrow.csv.read_csv(path).to_pandas(),
        "rbcp.read_table": lambda path: rbcp.read_table(path, "returns"),
        "pandas.read_csv": pd.read_csv,
        "rbcp.read_table, with a title and a footer": lambda path: rbcp.read_table(path, "returns"),
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", rbcp.DataWarning)
        path = Path(folder, "returns.csv")
        _write(path, 300)
        for read in readers.values():  # Imports are not part of the time.
            read(path)
        block, reference = _write(path, rows), None
        for name, read in readers.items():
            if name.endswith("footer"):
                _write(path, rows, b"Returns by the minute\n\n", b"\nSource: simulated\n")
            seconds, table = best_time(lambda read=read: read(path), repeats=mode.pick(1, 3, 3))
            reference = reference or seconds
            yield {
                "reader": name,
                "MB": round(path.stat().st_size / 1e6),
                "seconds": seconds,
                "relative": seconds / reference,
                "exact": "yes" if len(table) == rows and _exact(table, block) else "no",
            }
            del table
