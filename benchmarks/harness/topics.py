"""Finding topics, running one, and keeping what it measured."""

import importlib
import json
import os
import pkgutil
import platform
import sys
import time
import traceback
import warnings
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
import psutil

import benchmarks
import rbcp
from benchmarks.harness.measuring import Mode, Row
from benchmarks.harness.tables import formatted
from rbcp.results.figures import new_figure, save_figure
from rbcp.support.atomic_write import atomic_write

_PACKAGES = ("rbcp", "numpy", "scipy", "pyomo", "highspy", "cvxpy", "clarabel", "scs", "skfolio", "riskfolio-lib")
_PACKAGES += ("cyipopt", "cyipopt-wheels", "mosek", "dask", "zarr", "pyarrow")


def names() -> list[str]:
    found = pkgutil.iter_modules(benchmarks.__path__)
    return sorted(module.name for module in found if not module.ispkg and not module.name.startswith("_"))


def load(name: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.{name}")


def on_request(name: str) -> bool:
    return getattr(load(name), "ON_REQUEST", False)


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    memory = psutil.virtual_memory().total / 2**30
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}"


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions


def command_for(name: str, mode: Mode) -> str:
    limit = f" --time-limit {mode.time_limit:g}" if mode.time_limit else ""
    return f"python -m benchmarks {mode.name} {name}{limit}{' --exhaustive' * mode.exhaustive}"


def run(name: str, mode: Mode, folder: Path) -> dict[str, Any]:
    """Run a topic and write ``name.json`` into the folder. Rows measured before an error are kept, beside it."""
    rows: list[Row] = []
    record: dict[str, Any] = {"command": command_for(name, mode), "hardware": hardware(), "versions": _versions()}
    began = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rbcp.DataWarning)
            for row in load(name).run(mode):
                rows.append(row)
                print(" ", "  ".join(filter(None, map(formatted, row.values()))), file=sys.stderr, flush=True)
    except Exception as exc:
        traceback.print_exc()
        record["error"] = f"{type(exc).__name__}: {exc}"
    record["seconds"] = round(time.perf_counter() - began, 1)
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_write(folder / f"{name}.json", text=True) as file:
        # One row a line, so that a rerun makes a readable difference.
        lines = ",\n".join(json.dumps({key: _plain(value) for key, value in row.items()}) for row in rows)
        file.write(f'{json.dumps(record)[:-1]}, "rows": [\n{lines}\n]}}\n')
    return record | {"rows": rows}


def _plain(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return float(f"{value:.6g}") if abs(value) < float("inf") else None
    return value


def read(name: str, folder: Path) -> dict[str, Any]:
    return json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))


def tables(name: str, record: dict[str, Any]) -> dict[str, pd.DataFrame]:
    rows, topic = pd.DataFrame(record["rows"]), load(name)
    return topic.tables(rows) if hasattr(topic, "tables") and "error" not in record else {"": rows}


def draw(name: str, folder: Path) -> Path | None:
    """Write ``name.png`` beside the results, if the topic has a plot."""
    record, topic = read(name, folder), load(name)
    if "error" in record or not hasattr(topic, "plot"):
        return None
    figure = new_figure(9, 4.5)
    topic.plot(pd.DataFrame(record["rows"]), figure)
    save_figure(figure, folder / f"{name}.png")
    return folder / f"{name}.png"
