""".npy and .npz files. An array of objects is a pickle, which could run code, so it is refused unread."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data import words
from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables.cells import text_of, trimmed
from rbcp.tables.dates import dates_or_labels
from rbcp.tables.grid import Column, Grid
from rbcp.tables.options import Options, option
from rbcp.tables.selection import choose
from rbcp.tables.sources import Content, seekable


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError, tokenize.TokenError, zipfile.BadZipFile, zlib.error) as exc:
        if "object" in str(exc).lower():
            raise InputError(
                "It holds Python objects, which are pickled and so never opened. "
                "Save numbers with astype(float), and names with astype(str)."
            ) from exc
        raise InputError(f"The NumPy file is damaged or cut short ({exc}). Save or copy it again.") from exc


def read_npy(content: Content, options: Options, notes: list[str]) -> pd.DataFrame | Grid:
    with _explained():
        if content.path is None:
            values = np.load(seekable(content.data), allow_pickle=False)
        else:
            values = np.load(content.path, mmap_mode="r", allow_pickle=False)
    return _records(values, notes) if values.dtype.names else _frame(values)


def read_npz(content: Content, options: Options, notes: list[str]) -> pd.DataFrame | Grid:
    """The one matrix, or the array that is named for the kind; with its names and dates, if they lie beside it."""
    with _explained(), np.load(seekable(content.data), allow_pickle=False) as archive:
        arrays = {name: archive[name] for name in archive.files}
    chosen = _chosen(arrays, options)
    values = arrays.pop(chosen)
    if values.dtype.names:
        return _records(values, notes)
    frame = _frame(values)
    assets = "index" if options.named_rows and options.kind != "covariance" else "columns"
    rows = "columns" if assets == "index" else "index"
    for name, labels in arrays.items():
        if labels.ndim != 1:
            continue
        if words.word(name) in words.ASSETS | {"columns"} and options.kind != "probabilities":
            if len(labels) != len(getattr(frame, assets)):
                raise InputError(f"{name!r} has {len(labels)} names, but {chosen!r} has shape {values.shape}.")
            setattr(frame, assets, [trimmed(text_of(cell)) for cell in _cells(labels)])
        elif (words.is_time(name) or name == "index") and len(labels) == len(getattr(frame, rows)):
            if options.scenarios or options.kind == "probabilities":
                setattr(frame, rows, dates_or_labels(_column(labels), name, options))
        elif words.word(name) in words.PREFERRED["probabilities"] and options.scenarios:
            notes.append(f"Its array {name!r} is used only if you also give this file as the probabilities.")
    return frame


def _chosen(arrays: dict[str, Any], options: Options) -> str:
    names = list(arrays)
    if options.sheet is not None:
        return names[choose(names, options.sheet, "array")]
    fitting = (options.kind, *words.PREFERRED.get(options.kind, ())) if options.kind else ()
    numeric = [name for name in names if arrays[name].dtype.kind in "fiuV" and arrays[name].ndim]
    dimensions = 2 if options.scenarios or options.kind == "covariance" else 1
    shaped = [name for name in numeric if arrays[name].ndim == dimensions]
    for candidates in ([name for name in numeric if words.word(name) in fitting], shaped, numeric, names):
        if len(candidates) == 1:
            break
    else:
        raise InputError(f"It has the arrays {listed(names)}. Choose one, as in {option('sheet', names[0])}.")
    if options.kind and candidates[0] in {"returns", "losses", "prices"} - {options.kind}:
        raise InputError(
            f"Its array is named {candidates[0]!r}, but was to be read as {options.kind}. "
            f"If that is meant, give {option('sheet', candidates[0])}."
        )
    return candidates[0]


def _frame(values: Any) -> pd.DataFrame:
    if values.dtype.kind not in "fiu" or values.ndim not in (1, 2) or not values.size:
        raise InputError(f"It must hold a matrix of real numbers, but has {values.dtype} of shape {values.shape}.")
    if not values.dtype.isnative:
        values = values.astype(np.float64)
    return pd.DataFrame(values.reshape(len(values), -1), copy=False)


def _cells(values: Any) -> list[Any]:
    if values.dtype.kind == "S":
        return [trimmed(value.decode(errors="replace")) for value in values]
    return [float(value) if values.dtype.kind in "fiu" else trimmed(str(value)) for value in values]


def _column(values: Any) -> Column:
    if values.dtype.kind in "fiuM":
        return Column(np.asarray(values, dtype="datetime64[us]" if values.dtype.kind == "M" else np.float64))
    return Column.of_cells(_cells(values))


def _records(values: Any, notes: list[str]) -> Grid:
    """A structured array, such as ``DataFrame.to_records`` gives."""
    names = list(values.dtype.names)
    if any(values[name].ndim != 1 for name in names):
        raise InputError(f"It must hold one record a row, but has shape {values.shape} of {values.dtype}.")
    return Grid([names], [_column(values[name]) for name in names], range(1, len(values) + 1), notes=notes)
