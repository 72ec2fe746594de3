"""Scenarios from a list of files or a folder: a file for each asset, or the pieces of one table."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables import sizes
from rbcp.tables.grid import Column
from rbcp.tables.joining import joined
from rbcp.tables.loading import frame_of, load
from rbcp.tables.options import Options
from rbcp.tables.selection import chosen_assets
from rbcp.tables.sources import Source, explained, open_source, source_name

_SUFFIXES = re.compile(r"(?i)(\.(csv|tsv|txt|dat|gz|bz2|xz|zip|xls[xmb]?|ods|parquet|pq|snappy|zstd|np[yz]))+$")
# What Spark, Dask, Arrow, Polars and DuckDB call the pieces of one table.
_PIECE = re.compile(r"(?i)(part|data|chunk)([-_.]\d.*)?|[0-9a-f]{32}(-\d+)?|\d{8}|\d{1,3}")


class Member(NamedTuple):
    """``asset`` is the name to give if the file has one asset. It is empty for a piece of a larger table."""

    source: Source
    title: str
    asset: str


def read_several(sources: list[Source], options: Options, notes: list[str]) -> pd.DataFrame:
    if not options.scenarios:
        raise InputError("Only returns, losses and prices can be joined from a folder or a list. Name one file.")
    excluded, wanted = ({words.word(name) for name in names or ()} for names in (options.exclude, options.columns))
    files, pieces, faults, told, gone = _members(sources, notes), [], [], dict[str, list[str]](), []
    held = 0
    for member in files:
        if member.asset and words.word(member.asset) in excluded:
            gone.append(member.asset)
            continue
        own: list[str] = []
        try:
            with explained(member.title):
                pieces.append((member, _piece(member, options, own, gone)))
        except InputError as fault:
            if not wanted or words.word(member.asset) in wanted:
                raise
            faults.append(fault)
        else:
            held += pieces[-1][1].size
            sizes.check_memory(16 * held)
        for note in own:
            told.setdefault(note, []).append(member.title)
    # A fault does no harm in a file that holds none of the assets asked for.
    if faults and not wanted <= {words.word(name) for _, frame in pieces for name in frame.columns}:
        raise faults[0]
    if not pieces:
        raise InputError("No asset is left to read. Exclude fewer.")
    notes += [f"In {listed(titles, most=3)}: {note}" for note, titles in told.items()]
    frames = [frame for _, frame in pieces]
    if all(not member.asset and frame.columns.equals(frames[0].columns) for member, frame in pieces):
        from rbcp.data.stores.parquet import folder_dates

        numbered = not isinstance(frames[0].index, pd.DatetimeIndex)
        frame = pd.concat(frames, ignore_index=numbered)
        dates = folder_dates([member.title for member, _ in pieces]) if numbered else None
        if dates is not None and (dates := dates.repeat([len(piece) for piece in frames])).is_unique:
            frame.index = dates
    else:
        frame = joined([(repr(member.title), frame) for member, frame in pieces])
    options.removed += [name for name in dict.fromkeys(gone) if name not in frame.columns]
    return frame.iloc[:, chosen_assets(frame.columns, options, left_out=gone)]


def _piece(member: Member, options: Options, notes: list[str], gone: list[str]) -> pd.DataFrame:
    """One file of several. Of the columns to keep or to exclude, it has only some."""
    table = load(open_source(member.source), options, notes)
    headings = {words.word(column.name if isinstance(column, Column) else column) for column in table.columns}
    headings.discard(words.word(member.asset))
    columns, exclude = (
        [name for name in names or () if words.word(name) in headings] for names in (options.columns, options.exclude)
    )
    own = replace(options, columns=columns or None, exclude=exclude, since=None, until=None)
    frame = frame_of(table, own, member.asset or "asset")
    gone += [*map(str, exclude), *map(str, own.removed)]
    if frame.shape[1] == 1 and member.asset and not own.removed and not columns:
        frame.columns = pd.Index([member.asset])
    return frame


def _members(sources: Sequence[Source], notes: list[str]) -> list[Member]:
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
