"""Limits on the size of a table. They are checked before the work, from what a file says of itself."""

from rbcp.errors import InputError
from rbcp.support.memory import available_memory as available_memory

MOST_BYTES = 64 << 30
MOST_WORKBOOK_BYTES = 2 << 30
MOST_COLUMNS = 100_000
MOST_LINE_BYTES = 16 << 20

_WAY_OUT = "Save it as .npy, Parquet or Zarr, which a solve can stream from disk, or keep only the part that you need."


def _gigabytes(size: float) -> str:
    return f"{size / (1 << 30):,.3g} GiB"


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
