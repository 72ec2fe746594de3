"""Which files a list or a folder stands for, and the asset that each of them names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables.sources import Source, source_name

_SUFFIXES = re.compile(r"(?i)(\.(csv|tsv|txt|dat|gz|bz2|xz|zip|xls[xmb]?|ods|parquet|pq|snappy|zstd|np[yz]))+$")
# What Spark, Dask, Arrow, Polars and DuckDB call the pieces of one table.
_PIECE = re.compile(r"(?i)(part|data|chunk)([-_.]\d.*)?|[0-9a-f]{32}(-\d+)?|\d{8}|\d{1,3}")


class Member(NamedTuple):
    """``asset`` is the name to give if the file has one asset. It is empty for a piece of a larger table."""

    source: Source
    title: str
    asset: str


def members(sources: Sequence[Source], notes: list[str]) -> list[Member]:
    found = []
    for source in sources:
        if is_folder(source):
            folder = Path(source_name(source)).expanduser()
            found += [_member(file, file.relative_to(folder).as_posix()) for file in _files(folder, notes)]
        else:
            found.append(_member(source, Path(source_name(source)).name))
    if not found:
        raise InputError("It names no file. Give at least one.")
    return found


def is_folder(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and source != "-" and os.path.isdir(os.path.expanduser(source))


def _member(source: Source, title: str) -> Member:
    from rbcp.data.stores.parquet import partition_keys

    keys = partition_keys(title)
    stem = _SUFFIXES.sub("", Path(title).name)
    named = [value for key, value in keys.items() if not words.is_time(key)]
    piece = bool(keys) or (_PIECE.fullmatch(stem) and title.lower().endswith((".parquet", ".pq")))
    return Member(source, title, " ".join(named) if named else "" if piece else stem)


def _files(folder: Path, notes: list[str]) -> list[Path]:
    from rbcp.data.stores.files import is_zarr
    from rbcp.data.stores.parquet import natural_order

    if is_zarr(folder):
        raise InputError("It is a Zarr store, which is streamed: pass zarr.open(path) to rbcp.Scenarios.")
    # Hidden files, Spark's markers and Excel's locks are no data.
    files = [
        file
        for file in sorted(folder.rglob("*"), key=lambda file: natural_order(str(file)))
        if file.is_file() and not any(part.startswith((".", "_", "~$")) for part in file.relative_to(folder).parts)
    ]
    tables = [file for file in files if _is_table(file)]
    if not tables:
        raise InputError("It is a folder without tables. Name a file, or a folder with a file for each asset.")
    if others := sorted({file.name for file in set(files) - set(tables)}):
        notes.append(f"Left out {listed(others)}, which by name is no table.")
    return tables


def _is_table(file: Path) -> bool:
    if file.stem.lower() in ("readme", "license", "licence"):
        return False
    with file.open("rb") as stream:
        return bool(_SUFFIXES.search(file.name)) or stream.read(4) == b"PAR1"
