"""Missing values: refused, or dealt with as asked and noted."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbcp.data.assets import listed
from rbcp.errors import InputError
from rbcp.tables.options import Options, option
from rbcp.tables.selection import day

Mask = NDArray[np.bool_]


def without_gaps(whole: pd.DataFrame, rows: slice, options: Options, notes: list[str]) -> pd.DataFrame:
    """These rows of the table, complete. A price may be carried into them from an earlier row."""
    frame = whole.iloc[rows]
    values = frame.to_numpy()
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(values.sum()):
            return frame
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"The value of {listed([frame.columns[column]])} at {row_names(frame.index[[row]])} is infinite. "
            "Correct it, or empty the cell to make it a gap."
        )
    missing = np.isnan(values)
    if options.kind != "prices" and rows.start == 0 and len(frame) > 1 and missing[0].all():
        notes.append(
            f"Dropped the first row, {row_names(frame.index[:1])}, which is empty, as a first return often is."
        )
        frame, missing = frame.iloc[1:], missing[1:]
    if not missing.any():
        return frame
    ways_out = partial(_ways_out, whole.iloc[: rows.stop], frame, missing, options)
    if options.gaps == "refuse":
        raise InputError(f"It has gaps: {_described(frame, missing)}. {ways_out()}")
    if options.gaps == "drop-assets" and missing.any(axis=0).all():
        raise InputError(f"No asset is complete: {_described(frame, missing)}. {ways_out()}")
    if options.gaps == "drop-assets":
        options.removed += frame.columns[missing.any(axis=0)].tolist()
        return _drop_assets(frame, missing, notes)
    if options.gaps == "carry-forward":
        frame = carried_forward(whole, rows, notes)
        missing = frame.isna().to_numpy()
    if missing.any(axis=1).all():
        raise InputError(f"No row is complete: {_described(frame, missing)}. {ways_out()}")
    return _drop_rows(frame, missing, notes) if missing.any() else frame


def _ways_out(history: pd.DataFrame, frame: pd.DataFrame, missing: Mask, options: Options) -> str:
    """Only the repairs that would leave a table to solve."""
    empty = missing.all(axis=0)
    needed = 2 if options.kind == "prices" else 1
    rows, assets = missing[:, ~empty].any(axis=1), missing.any(axis=0)
    ways = {}
    if (~rows).sum() >= needed and rows.any():
        ways["drop-rows"] = f"drop {_count(rows.sum(), 'row')} of {rows.size:,}"
    if not assets.all() and not (empty.any() and rows.any()):
        ways["drop-assets"] = f"drop {_count(assets.sum(), 'asset')} of {assets.size:,}"
    if options.kind in ("prices", None) and rows.any() and not (frame.to_numpy() < 0).any():
        carried = history.ffill().iloc[-len(frame) :].notna().to_numpy()[:, ~empty].all(axis=1)
        if carried.sum() >= max(needed, (~rows).sum() + 1):
            ways["carry-forward"] = "keep the last price"
    offered = [f"{text} with {option('gaps', way)}" for way, text in ways.items() if way != options.gaps]
    if empty.any() and not empty.all():
        gone = option("exclude", [*map(str, options.exclude or ()), *map(str, frame.columns[empty])])
        first = rows.any() and options.gaps not in ways
        offered = [
            *(() if rows.any() else offered),
            f"{'first ' * bool(first)}leave out what has no values with {gone}",
        ]
    return f"Fill them in, or {', or '.join(offered)}." if offered else "Fill them in."


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (int(number) != 1)}"


def row_names(labels: pd.Index, most: int = 3) -> str:
    numbered = labels.dtype.kind in "iu"
    shown = ", ".join(day(label) if labels.dtype.kind != "O" else repr(label) for label in labels[:most])
    more = f" and {len(labels) - most:,} more" * (len(labels) > most)
    return f"{labels.name or 'index'} {shown}{more}" if numbered else shown + more


def _described(frame: pd.DataFrame, missing: Mask, most: int = 5) -> str:
    """The assets with the most gaps, and where those are."""
    counts = missing.sum(axis=0)
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    parts = []
    for column in worst[:most]:
        name, holes, count = listed([frame.columns[column]]), missing[:, column], counts[column]
        if count == len(frame):
            parts.append(f"{name} has no values")
        elif count > 1 and holes[:count].all():
            parts.append(f"{name} starts {count:,} rows late, at {row_names(frame.index[[count]])}")
        elif count > 1 and holes[-count:].all():
            parts.append(f"{name} ends {count:,} rows early, at {row_names(frame.index[[-count - 1]])}")
        else:
            parts.append(f"{name} has no value at {row_names(frame.index[holes])}")
    if len(worst) > most:
        parts.append(f"there are others in {listed(frame.columns[worst[most:]])}")
    return "; ".join(parts)


def _drop_rows(frame: pd.DataFrame, missing: Mask, notes: list[str]) -> pd.DataFrame:
    dropped = missing.any(axis=1)
    notes.append(f"Dropped {_count(dropped.sum(), 'row')} of {len(frame):,} with gaps: {_described(frame, missing)}.")
    return frame.loc[~dropped]


def _drop_assets(frame: pd.DataFrame, missing: Mask, notes: list[str]) -> pd.DataFrame:
    dropped = missing.any(axis=0)
    names = listed(frame.columns[dropped], most=dropped.size)
    notes.append(f"Dropped {_count(dropped.sum(), 'asset')} of {dropped.size:,} with gaps: {names}.")
    return frame.loc[:, ~dropped]


def carried_forward(whole: pd.DataFrame, rows: slice, notes: list[str], *, inside: bool = False) -> pd.DataFrame:
    """These rows with the last price in each gap; or only in those ``inside`` a listing, that is between two prices."""
    frame = whole.iloc[rows]
    if (frame.to_numpy() < 0).any():
        raise InputError(f"Only prices can be carried forward, and some of these are negative. See {option('gaps')}.")
    missing, filled = frame.isna().to_numpy(), whole.ffill()
    filled = (filled.where(whole.bfill().notna()) if inside else filled).iloc[rows]
    carried = missing & filled.notna().to_numpy()
    if carried.any():
        notes.append(
            f"Carried the last price into {_count(carried.sum(), 'gap')}, each of which gives a return of zero: "
            f"{_described(frame, carried)}."
        )
    return filled
