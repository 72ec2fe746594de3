"""Limits on the size of a table. They are checked before the work, from what a file says of itself."""

from pathlib import Path

import psutil

from rbcp.errors import InputError

MOST_BYTES = 64 << 30
MOST_WORKBOOK_BYTES = 2 << 30
MOST_COLUMNS = 100_000
MOST_LINE_BYTES = 16 << 20

_WAY_OUT = "Save it as .npy, Parquet or Zarr, which a solve can stream from disk, or keep only the part that you need."


def _gigabytes(size: float) -> str:
    return f"{size / (1 << 30):,.3g} GiB"


def available_memory() -> int:
    """The bytes at hand. In a container, psutil alone would report those of the host."""
    available = psutil.virtual_memory().available
    try:
        group = Path("/sys/fs/cgroup")
        used = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())["anon"]
        return min(available, int((group / "memory.max").read_text()) - int(used))
    except (OSError, ValueError, KeyError):
        return available


def check_memory(needed: float) -> None:
    if needed > (available := available_memory()):
        raise InputError(
            f"Reading it needs about {_gigabytes(needed)} of memory, but {_gigabytes(available)} is free. {_WAY_OUT}"
        )


def check_bytes(size: int, *, workbook: bool = False) -> None:
    if size > (most := MOST_WORKBOOK_BYTES if workbook else MOST_BYTES):
        raise InputError(f"It holds {_gigabytes(size)} or more, past the limit of {_gigabytes(most)}. {_WAY_OUT}")


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(
            f"It has {count:,} columns, past the limit of {MOST_COLUMNS:,}. Save it with one row a scenario."
        )
