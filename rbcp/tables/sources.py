"""The bytes of a file, a pipe or an archive, and their format. The content decides, never the name."""

import bz2
import difflib
import gzip
import io
import lzma
import os
import re
import sys
import traceback
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import pyarrow as pa

from rbcp.errors import InputError
from rbcp.tables import sizes

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

_PIECE = 16 << 20
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh[1-9]1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_REFUSED = {
    b"\x80[\x02-\x05]": "a Python pickle, which could run code and is never opened",
    b"%PDF": "a PDF document",
    b"ARROW1": "a Feather file",
    b"\x89HDF": "an HDF5 file",
    b"(?i)(\xef\xbb\xbf)?\\s*<(!doctype|html|\\?xml|table)": "a web page or XML",
    b'(\xef\xbb\xbf)?\\s*(\\[\\s*)?\\{\\s*"': "JSON",
}
SAVE_AS = "Save the table as CSV, xlsx, Parquet or .npy."


class Content(NamedTuple):
    """``format`` is text, workbook, parquet, npy or npz. ``path`` is set if the bytes are those of a file on disk."""

    data: pa.Buffer
    format: str
    path: Path | None


def source_name(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    if not hasattr(source, "read"):
        raise InputError(f"read_table takes a path, '-', an open file or a list of them, not {type(source).__name__}.")
    return str(getattr(source, "name", "the open file"))


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Name the file in an error. The error lets go of it too: Windows cannot save over a file that is mapped."""
    try:
        yield
    except (InputError, OSError, UnicodeError, MemoryError, pa.ArrowException) as exc:
        message = str(exc)
        if isinstance(exc, MemoryError):
            message = "It does not fit in memory. Save it as .npy, which is not loaded."
        elif not isinstance(exc, InputError):
            message = f"It cannot be read: {getattr(exc, 'strerror', None) or exc}."
        link: BaseException | None = exc
        while link is not None:
            traceback.clear_frames(link.__traceback__)
            link = link.__context__
        raise InputError(f"{name}: {message}") from (exc.__cause__ if isinstance(exc, InputError) else exc)


def open_source(source: Source) -> Content:
    data, path = _bytes(source)
    for magic, opener in _COMPRESSED.items():
        if re.match(magic, data[:8].to_pybytes()):
            try:
                data, path = _drained(opener(pa.BufferReader(data))), None
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as exc:
                raise InputError(f"The compressed data is damaged or cut short ({exc}). Copy it again.") from exc
    if (member := _only_member(data)) is not None:
        data, path = member, None
    return Content(data, _format(data), path)


def _only_member(data: pa.Buffer) -> pa.Buffer | None:
    """The one text file in a zip archive, as vendors deliver a download."""
    if data[:4].to_pybytes() != b"PK\x03\x04":
        return None
    with _archive(data) as archive:
        files = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
        if len(files) != 1 or not files[0].lower().endswith((".csv", ".tsv", ".txt")):
            return None
        with archive.open(files[0]) as file:
            return _drained(file)


@contextmanager
def _archive(data: pa.Buffer) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(seekable(data)) as archive:
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, RuntimeError, ValueError, EOFError, zlib.error, lzma.LZMAError) as exc:
        raise InputError("It is a workbook or archive that is damaged or cut short. Save or copy it again.") from exc


def _bytes(source: Source) -> tuple[pa.Buffer, Path | None]:
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped in. Name a file, or pipe a table into the command.")
        return _drained(getattr(sys.stdin, "buffer", sys.stdin)), None
    if not isinstance(source, str | os.PathLike):
        return _drained(source), None
    path = Path(os.path.expanduser(source))
    if "://" in os.fspath(source):
        raise InputError("Only local files are read. Download it first.")
    if not path.exists():
        close = difflib.get_close_matches(path.name, os.listdir(path.parent), n=1) if path.parent.is_dir() else []
        raise InputError("There is no such file." + (f" Did you mean {close[0]!r}?" if close else ""))
    # Opened by Python in any case, whose errors are the plainer.
    with open(path, "rb") as file:
        if not path.is_file() or not path.stat().st_size:
            return _drained(file), None
    with pa.memory_map(str(path)) as mapped:
        return mapped.read_buffer(), path


def _drained(file: IO[Any]) -> pa.Buffer:
    """A stream has no size to check beforehand, so it is checked as it grows."""
    data = bytearray()
    while piece := file.read(_PIECE):
        data += piece.encode() if isinstance(piece, str) else piece
        sizes.check_bytes(len(data))
        sizes.check_memory(len(data))
    return pa.py_buffer(data)


def _format(data: pa.Buffer) -> str:
    start = data[:64].to_pybytes()
    if not start:
        raise InputError("It is empty.")
    for magic, what in _REFUSED.items():
        if re.match(magic, start):
            raise InputError(f"It is {what}. {SAVE_AS}")
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        sizes.check_bytes(data.size, workbook=True)
        sizes.check_memory(4 * data.size)
        return "workbook"
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    return _archive_format(data) if start.startswith((b"PK\x03\x04", b"PK\x05\x06")) else "text"


def _archive_format(data: pa.Buffer) -> str:
    with _archive(data) as archive:
        members = archive.infolist()
    names, unpacked = [member.filename for member in members], sum(member.file_size for member in members)
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
        sizes.check_bytes(unpacked, workbook=True)
        sizes.check_memory(4 * unpacked)
        return "workbook"
    if names and all(name.endswith(".npy") for name in names):
        sizes.check_bytes(unpacked)
        sizes.check_memory(2 * unpacked)
        return "npz"
    raise InputError(f"It is an archive, but of no workbook, arrays or single CSV file. Unpack it. {SAVE_AS}")


def seekable(data: pa.Buffer) -> IO[bytes]:
    """The bytes as a file, without a copy."""
    return io.BufferedReader(pa.BufferReader(data))
