"""Missing values: refused, or dealt with as asked and noted."""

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
            f"The value of {listed([frame.columns[column]])} at {_rows(frame.index[[row]])} is infinite. "
            "Correct it, or empty the cell to make it a gap."
        )
    missing = np.isnan(values)
    if options.kind != "prices" and rows.start == 0 and len(frame) > 1 and missing[0].all():
        notes.append(f"Dropped the first row, {_rows(frame.index[:1])}, which is empty, as a first return often is.")
        frame, missing = frame.iloc[1:], missing[1:]
    if not missing.any():
        return frame
    if options.gaps == "refuse":
        raise InputError(f"It has gaps: {_described(frame, missing)}. {_ways_out(missing, options)}")
    if options.gaps == "drop-assets":
        options.removed += frame.columns[missing.any(axis=0)].tolist()
        return _drop_assets(frame, missing, notes)
    if options.gaps == "carry-forward":
        frame = _carry_forward(whole.iloc[: rows.stop], frame, missing, notes)
        missing = frame.isna().to_numpy()
    return _drop_rows(frame, missing, notes) if missing.any() else frame


def _ways_out(missing: Mask, options: Options) -> str:
    ways = [
        f"drop {_count(hit.sum(), thing)} of {hit.size:,} with {option('gaps', f'drop-{thing}s')}"
        for thing, hit in (("row", missing.any(axis=1)), ("asset", missing.any(axis=0)))
        if not hit.all()
    ]
    if options.kind in ("prices", None):
        ways.append(f"keep the last price with {option('gaps', 'carry-forward')}")
    return f"Fill them in, or {', or '.join(ways)}." if ways else "Fill them in."


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (int(number) != 1)}"


def _rows(labels: pd.Index, most: int = 3) -> str:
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
            parts.append(f"{name} starts {count:,} rows late, at {_rows(frame.index[[count]])}")
        elif count > 1 and holes[-count:].all():
            parts.append(f"{name} ends {count:,} rows early, at {_rows(frame.index[[-count - 1]])}")
        else:
            parts.append(f"{name} has no value at {_rows(frame.index[holes])}")
    if len(worst) > most:
        parts.append(f"there are others in {listed(frame.columns[worst[most:]])}")
    return "; ".join(parts)


def _drop_rows(frame: pd.DataFrame, missing: Mask, notes: list[str]) -> pd.DataFrame:
    dropped = missing.any(axis=1)
    if dropped.all():
        raise InputError(
            f"No row is complete: {_described(frame, missing)}. Leave out some assets with {option('exclude')}."
        )
    notes.append(f"Dropped {_count(dropped.sum(), 'row')} of {len(frame):,} with gaps: {_described(frame, missing)}.")
    return frame.loc[~dropped]


def _drop_assets(frame: pd.DataFrame, missing: Mask, notes: list[str]) -> pd.DataFrame:
    dropped = missing.any(axis=0)
    if dropped.all():
        raise InputError(f"No asset is complete: {_described(frame, missing)}. Try {option('gaps', 'drop-rows')}.")
    names = listed(frame.columns[dropped], most=dropped.size)
    notes.append(f"Dropped {_count(dropped.sum(), 'asset')} of {dropped.size:,} with gaps: {names}.")
    return frame.loc[:, ~dropped]


def _carry_forward(history: pd.DataFrame, frame: pd.DataFrame, missing: Mask, notes: list[str]) -> pd.DataFrame:
    if (frame.to_numpy() < 0).any():
        raise InputError(f"Only prices can be carried forward, and some of these are negative. See {option('gaps')}.")
    filled = history.ffill().iloc[-len(frame) :]
    carried = missing & filled.notna().to_numpy()
    if carried.any():
        notes.append(
            f"Carried the last price into {_count(carried.sum(), 'gap')}, each of which gives a return of zero: "
            f"{_described(frame, carried)}."
        )
    return filled
