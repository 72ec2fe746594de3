"""A billion scenarios

ES on `factor` with 10 assets, to the default gap, on two local workers that may use 1 GB each. They cannot keep the
scenarios, and draw them again on each pass. The time includes every draw. Peak memory is the sum of the high-water
marks of the client, which also runs the scheduler, and of the workers, so it overstates what they held at any one time.
The last column is the largest relative distance of a weight from the closed form for the law that was sampled.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import psutil

import rbcp
from benchmarks.cluster import counting_passes
from benchmarks.harness import Mode, Row
from benchmarks.harness.measuring import ResidentPeak
from rbcp.data.stores.cluster import connect
from rbcp.markets import benchmark

ON_REQUEST = True
ASSETS, WORKER_BYTES = 10, 10**9


def _peak_megabytes(processes: list[psutil.Process]) -> float | None:
    """Only Linux tells."""
    with suppress(OSError):
        lines = [line for each in processes for line in Path(f"/proc/{each.pid}/status").read_text().splitlines()]
        return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6
    return None


def solve_drawn(count: int, workers: int) -> Row:
    model, process = benchmark("factor", ASSETS), psutil.Process()
    others = process.children(recursive=True)
    ResidentPeak()  # It resets this process's mark.
    with connect(workers=workers, memory=WORKER_BYTES), counting_passes() as passes:
        started = [child for child in process.children(recursive=True) if child not in others]
        began = time.perf_counter()
        result = rbcp.solve(rbcp.sample_on_cluster(model, count, seed=1), rbcp.ExpectedShortfall())
        seconds = time.perf_counter() - began
        row: Row = {"scenarios": count, "matrix GB": 8e-9 * count * ASSETS, "seconds": seconds, "passes": len(passes)}
        row |= {"gap": result.gap, "peak MB": _peak_megabytes([process, *started])}
        row |= {"the client's": _peak_megabytes([process])}
    exact = rbcp.solve(model.moments, rbcp.ExpectedShortfall()).weights
    return row | {"from the law's weights": float((result.weights / exact - 1).abs().max())}


def run(mode: Mode) -> Iterator[Row]:
    if find_spec("distributed") is None:
        yield {"scenarios": "Dask is not installed"}
        return
    for count in mode.pick([2000], [15_000_000, 60_000_000], [30_000_000, 1_000_000_000]):
        yield solve_drawn(count, workers=mode.pick(1, 2, 2))
