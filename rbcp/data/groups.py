"""Groups of assets, such as classes or sectors."""

from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from typing import Any, TypeAlias

import pandas as pd

from rbcp.data.assets import listed, positions, unlisted
from rbcp.data.frames import to_pandas
from rbcp.errors import InputError

Groups: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame | str | PathLike[str]
Members: TypeAlias = dict[Hashable, tuple[Hashable, ...]]


def members_of(groups: Groups) -> Members:
    """Each group's assets, from lists by group or from a group by asset. No asset may be in two groups.

    >>> members_of({"equity": ["US", "EU"], "real": "Gold"})
    {'equity': ('US', 'EU'), 'real': ('Gold',)}
    >>> members_of({"US": "equity", "Gold": "real", "EU": "equity"})
    {'equity': ('US', 'EU'), 'real': ('Gold',)}
    """
    given = to_pandas(groups)
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(
            "The groups must be lists of assets by group, as in {'equity': ['US', 'EU'], 'bonds': ['Govt']}, "
            "or a Series that gives each asset's group."
        )
    entries = list(given.items())
    members: dict[Hashable, list[Hashable]] = {}
    if any(pd.api.types.is_list_like(value) for _, value in entries):
        for group, value in entries:
            members.setdefault(group, []).extend(_in_order(value))
    else:
        for asset, group in entries:
            if not (pd.isna(group) or (isinstance(group, str) and not group.strip())):
                members.setdefault(group, []).append(asset)
    homes: dict[Hashable, Hashable] = {}
    for group, assets in members.items():
        for asset in assets:
            if homes.setdefault(asset, group) != group:
                raise InputError(
                    f"The asset {listed([asset])} is in the groups {listed([homes[asset], group])}. Keep it in one."
                )
    return {group: tuple(dict.fromkeys(assets)) for group, assets in members.items()}


def _in_order(assets: Any) -> list[Hashable]:
    if isinstance(assets, set | frozenset):
        return sorted(assets, key=str)
    if not pd.api.types.is_list_like(assets):
        return [assets]
    return list(assets.tolist() if hasattr(assets, "tolist") else assets)


def present(assets: Iterable[Hashable], names: pd.Index) -> list[Hashable]:
    """Those of ``assets`` that are among ``names``, whatever their case and spacing."""
    return unlisted(assets, names, ())


def columns_of(members: Members, names: pd.Index) -> dict[Hashable, list[int]]:
    """The columns of each group. Members that are not among ``names`` are left out, so a list may be empty."""
    known = present((asset for assets in members.values() for asset in assets), names)
    column = dict(zip(known, positions(known, names, "groups"), strict=True))
    return {group: [column[asset] for asset in assets if asset in column] for group, assets in members.items()}
