"""Writing a simulation to a file, with only a few blocks in memory at a time."""

import gzip
import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from rbcp.errors import InputError, require, warn
from rbcp.markets.model import Simulation
from rbcp.results.sheets import csv_text
from rbcp.support.atomic_write import atomic_write, unwound_on_termination
from rbcp.support.threads import thread_map

Runs: TypeAlias = Iterator[NDArray[Any]]

# 16 MB: work for several threads, and a good size for a Parquet row group or a Zarr chunk.
_BLOCKS_IN_A_RUN = 8
_DIGITS_AND_COMMA = 20


def write_sample(simulation: Simulation, path: Path, dtype: str, advance: Callable[[int], object]) -> None:
    """Write the format that the suffix names, whole or not at all. ``advance`` is told of the rows done."""
    suffix = path.suffix.lower()
    _check_room(simulation, path, _DIGITS_AND_COMMA if suffix == ".csv" else np.dtype(dtype).itemsize)
    writer = {".npy": _write_npy, ".parquet": _write_parquet, ".zarr": _write_zarr}.get(suffix, _write_csv)
    writer(_runs(simulation, dtype, advance), simulation, path, dtype)


def _check_room(simulation: Simulation, path: Path, entry_bytes: int) -> None:
    needed, free = simulation.shape[0] * simulation.shape[1] * entry_bytes, shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"The sample needs about {needed / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB are free for {str(path)!r}. "
            "Draw fewer scenarios, use --dtype float32, or write to another disk."
        )


def _runs(simulation: Simulation, dtype: str, advance: Callable[[int], object]) -> Runs:
    blocks = range(len(simulation.blocks))
    for first in blocks[::_BLOCKS_IN_A_RUN]:
        run = np.concatenate(thread_map(simulation.draw, blocks[first : first + _BLOCKS_IN_A_RUN]), dtype=dtype)
        yield run
        advance(len(run))


def _write_npy(runs: Runs, simulation: Simulation, path: Path, dtype: str) -> None:
    if not isinstance(simulation.names, pd.RangeIndex):
        warn("A .npy file has no place for the names of the assets. To keep them, write .parquet or .zarr.")
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": simulation.shape}
    with atomic_write(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for run in runs:
            file.write(np.ascontiguousarray(run).data)


def _table(run: NDArray[Any], simulation: Simulation) -> Any:
    return pa.table(list(np.ascontiguousarray(run.T)), names=list(map(str, simulation.names)))


def _write_parquet(runs: Runs, simulation: Simulation, path: Path, dtype: str) -> None:
    from pyarrow.parquet import ParquetWriter

    schema = _table(np.empty((0, simulation.shape[1]), dtype), simulation).schema
    # Random digits have nothing to compress, and no value twice.
    with atomic_write(path) as file, ParquetWriter(file, schema, compression="none", use_dictionary=False) as writer:
        for run in runs:
            writer.write_table(_table(run, simulation))


def _write_csv(runs: Runs, simulation: Simulation, path: Path, dtype: str) -> None:
    from pyarrow.csv import WriteOptions, write_csv

    head = csv_text(pd.DataFrame(columns=simulation.names).rename_axis("scenario"))
    zipped, done = path.suffix.lower() == ".gz", 0
    with atomic_write(path) as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) if zipped else nullcontext(raw) as file:
        file.write(head.encode("ascii" if head.isascii() else "utf-8-sig"))
        for run in runs:
            numbered = _table(run, simulation).add_column(0, "scenario", pa.array(np.arange(len(run)) + done + 1))
            write_csv(numbered, text := io.BytesIO(), WriteOptions(include_header=False))
            file.write(text.getbuffer())
            done += len(run)


def _write_zarr(runs: Runs, simulation: Simulation, path: Path, dtype: str) -> None:
    zarr = require("zarr", "zarr", "Writing a Zarr store")
    rows = min(simulation.blocks[0].stop * _BLOCKS_IN_A_RUN, simulation.shape[0])
    # Zarr writes on a thread of its own. A signal must wait for that, or a chunk could land after the cleaning up.
    with (
        unwound_on_termination(),
        tempfile.TemporaryDirectory(prefix=".rbcp-", dir=path.parent) as folder,
        ThreadPoolExecutor(1) as writer,
    ):
        store, done = os.path.join(folder, path.name), 0
        layout = {"shape": simulation.shape, "chunks": (rows, simulation.shape[1]), "dtype": dtype}
        array = writer.submit(zarr.open_array, store, mode="w", **layout).result()
        writer.submit(array.attrs.__setitem__, "columns", simulation.names.tolist()).result()
        for run in runs:
            writer.submit(array.__setitem__, slice(done, done + len(run)), run).result()
            done += len(run)
        os.rename(store, path)
