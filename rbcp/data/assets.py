"""Asset names, and numbers given by asset."""

import difflib
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rbcp.data import words
from rbcp.data.frames import refuse_file_name, to_pandas
from rbcp.errors import InputError
from rbcp.support.arrays import Array

ByAsset: TypeAlias = ArrayLike | Mapping[Any, float] | pd.Series


class Market(Protocol):
    """What ``Scenarios`` and ``Moments`` have in common."""

    @property
    def names(self) -> pd.Index: ...

    @property
    def expected_returns(self) -> Array: ...


def listed(names: Iterable[Hashable], most: int = 8) -> str:
    """Names for a message."""
    shown = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def asset_names(names: Sequence[Hashable] | pd.Index | None, count: int) -> pd.Index:
    """Check the names of ``count`` assets. Without names, assets are numbered from 0."""
    if names is None:
        return pd.RangeIndex(count)
    index = names if isinstance(names, pd.Index) else pd.Index([names] if isinstance(names, str) else list(names))
    if len(index) != count:
        raise InputError(f"There are {len(index)} names for {count} assets. Give one name a column.")
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"The asset name {listed(repeated)} is used more than once. Rename or drop one.")
    if isinstance(index, pd.MultiIndex):
        _refuse_fields(index)
    return index


def _refuse_fields(index: pd.MultiIndex) -> None:
    """A download has several fields for each asset, and a volume would pass for a price."""
    for level in range(index.nlevels):
        fields = {words.word(name): name for name in index.unique(level) if words.word(name) in words.FIELDS}
        close = fields.get("adjclose", fields.get("close"))
        if close is not None and len(fields) > 1:
            way = f'frame["{close}"]' if level == 0 else f'frame.xs("{close}", axis=1, level={level})'
            raise InputError(
                f"The columns have the fields {listed(fields.values())} for each asset, as a download does. "
                f"Choose one, as in {way}."
            )


def unlisted(keys: Iterable[Hashable], removed: Iterable[Hashable], kept: Iterable[Hashable]) -> list[Hashable]:
    """The keys that name a removed asset rather than a kept one, matched as ``positions`` does."""
    exact = set(removed)
    loose = set(map(_folded, exact)) - set(map(_folded, kept))
    return [key for key in keys if key in exact or _folded(key) in loose]


def _folded(name: Hashable) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def positions(keys: Iterable[Hashable], names: pd.Index, what: str) -> list[int]:
    """The column of each key. An exact match wins; failing that, case and spacing do not matter."""
    exact = {name: position for position, name in enumerate(names)}
    folded: dict[str, list[int]] = {}
    found: dict[int, Hashable] = {}
    for key in keys:
        position = exact.get(key)
        if position is None:
            if not folded:
                for name, column in exact.items():
                    folded.setdefault(_folded(name), []).append(column)
            matches = folded.get(_folded(key), [])
            if len(matches) != 1:
                close = difflib.get_close_matches(_folded(key), list(folded), n=1)
                hint = f"Did you mean {listed(names[folded[close[0]]])}? " if close else ""
                raise InputError(f"Unknown asset {listed([key])} in the {what}. {hint}The assets are {listed(names)}.")
            position = matches[0]
        if position in found:
            raise InputError(f"The asset {listed([key])} appears more than once in the {what}. Keep one.")
        found[position] = key
    return list(found)


def by_asset(values: ByAsset, names: pd.Index, what: str, *, default: float | None = None) -> Array:
    """One number for each asset, in column order.

    A mapping or a Series is matched by name, anything else by position. With a ``default``, a
    mapping may leave assets out and one number stands for all. A NaN is refused, an infinity is not.
    """
    refuse_file_name(values, what, "budgets" if what == "budgets" else "weights")
    values = to_pandas(values)
    if isinstance(values, pd.DataFrame) and 1 in values.shape:
        values = values.iloc[:, 0] if values.shape[1] == 1 else values.iloc[0]
    if isinstance(values, pd.Series):
        unlabelled = isinstance(values.index, pd.RangeIndex) and names.inferred_type != "integer"
        if values.index.equals(names) or (unlabelled and values.index.equals(pd.RangeIndex(len(values)))):
            values = values.to_numpy()
    if isinstance(values, Mapping | pd.Series):
        keys = list(values.keys())
        columns = positions(keys, names, what)
        if default is None and len(columns) < len(names):
            raise InputError(f"The {what} leave out {listed(names.delete(columns))}. Give every asset a value.")
        ordered = np.full(len(names), np.nan if default is None else default)
        for column, (key, value) in zip(columns, values.items(), strict=True):
            ordered[column] = _numbers(value, f"The entry for {listed([key])} in the {what}", single=True)
    else:
        given = _numbers(values, f"The {what}")
        if given.ndim == 0 and default is not None:
            given = np.full(len(names), given)
        if given.size != len(names) or np.squeeze(given).ndim > 1:
            raise InputError(
                f"The {what} have shape {given.shape} but there are {len(names)} assets. "
                "Give one number an asset, or a mapping by name."
            )
        ordered = given.ravel()
    if np.isnan(ordered).any():
        raise InputError(f"The {what} have no number for {listed(names[np.isnan(ordered)])}.")
    return ordered


def finite_by_asset(values: ByAsset, names: pd.Index, what: str, *, default: float | None = None) -> Array:
    """``by_asset``, where an infinity has no meaning."""
    ordered = by_asset(values, names, what, default=default)
    if np.isinf(ordered).any():
        raise InputError(f"The {what} must be finite, but are not for {listed(names[np.isinf(ordered)])}.")
    return ordered


def _numbers(values: Any, what: str, *, single: bool = False) -> Array:
    try:
        return np.array(float(values) if single else values, dtype=np.float64)
    except (TypeError, ValueError) as exc:
        raise InputError(f"{what} must be numeric: {exc}") from exc
