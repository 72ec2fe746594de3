"""A file several times larger than the memory allowed

`factor` on 100 assets, solved to the default gap by a process whose private memory is capped (`RLIMIT_DATA`), the
interpreter and its libraries included. Reads are the bytes that the process read, over the size of the file; a memory
map makes no such calls. The files have just been written, so the times are those of the page cache, not of a disk.
"""

import multiprocessing
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import rbcp
from benchmarks.harness import Mode, Row, best_time
from benchmarks.harness.measuring import ResidentPeak
from rbcp.data.stores.files import open_streamed
from rbcp.markets import benchmark

FILES = {"NumPy": "returns.npy", "Zarr": "returns.zarr", "Parquet": "returns.parquet"}
MEASURES = {"ES": rbcp.ExpectedShortfall(), "EVaR": rbcp.EVaR()}


def _write(folder: Path, returns: np.ndarray) -> None:
    np.save(folder / FILES["NumPy"], returns)
    with pq.ParquetWriter(folder / FILES["Parquet"], _table(returns[:1]).schema, use_dictionary=False) as writer:
        for start in range(0, len(returns), 250_000):
            writer.write_table(_table(returns[start : start + 250_000]))
    if find_spec("zarr"):
        import zarr

        zarr.array(returns, store=str(folder / FILES["Zarr"]), chunks=(10_000, returns.shape[1]))


def _table(returns: np.ndarray) -> pa.Table:
    return pa.table({str(asset): column for asset, column in enumerate(np.ascontiguousarray(returns.T))})


def _cap(size: int) -> None:
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (size, size))
    warnings.simplefilter("ignore", rbcp.DataWarning)
    rbcp.solve(benchmark("factor", 5).sample(50_000))  # Imports read files too.


def _solve(path: Path, way: str, measure: str) -> tuple[Row, np.ndarray | None]:
    size = sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
    process, peak = psutil.Process(), ResidentPeak()
    before = process.io_counters().read_chars

    def solve() -> rbcp.Result:
        data = open_streamed(path) if way == "streamed" else np.load(path, mmap_mode="r" if way == "mapped" else None)
        return rbcp.solve(rbcp.Scenarios(returns=data), MEASURES[measure])

    try:
        seconds, result = best_time(solve, repeats=1)
    except MemoryError:
        return {"file MB": size / 1e6, "status": "out of memory"}, None
    row: Row = {"file MB": size / 1e6, "status": str(result.status), "seconds": seconds, "gap": result.gap}
    if way == "streamed":  # The pages of a map count as resident, although the system takes them back at will.
        row |= {"reads": (process.io_counters().read_chars - before) / size, "solve's MB": peak.megabytes()}
    return row, result.weights.to_numpy()


def run(mode: Mode) -> Iterator[Row]:
    if sys.platform != "linux":
        yield {"status": "not run: the cap on memory needs Linux"}
        return
    count, cap = mode.pick(2000, 200_000, 5_000_000), mode.pick(8000, 1000, 1000) * 10**6
    market = benchmark("factor", mode.pick(5, 100, 100)).sample(count, seed=1)
    expected = {name: rbcp.solve(market, measure).weights.to_numpy() for name, measure in MEASURES.items()}
    cases = [(form, "streamed", "ES") for form in FILES]
    cases += [("NumPy", "streamed", "EVaR"), ("NumPy", "mapped", "ES"), ("NumPy", "loaded", "ES")]
    # The cap counts memory that is merely reserved, as Arrow's allocator and each thread of BLAS do.
    settings = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "2"}
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, settings),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _cap, (cap,)) as capped,
    ):
        _write(Path(folder), market._matrix.store.values)
        del market
        for form, way, measure in cases:
            row: Row = {"file": f"{form}, {way}", "measure": measure, "scenarios": count, "cap MB": cap // 10**6}
            if not (path := Path(folder, FILES[form])).exists():
                yield row | {"status": "not installed"}
                continue
            measured, weights = capped.submit(_solve, path, way, measure).result()
            error = None if weights is None else float(np.abs(weights / expected[measure] - 1).max())
            yield row | measured | {"weights differ from in memory by": error}
