"""Risk budgets for groups of assets and for factors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rbcp.data.assets import ByAsset, finite_by_asset, listed, positions
from rbcp.data.factors import loadings_of, loadings_table
from rbcp.data.frames import to_pandas
from rbcp.data.groups import Groups, Members, columns_of, members_of, present
from rbcp.engine.problem import Forms, check_budgets
from rbcp.errors import InputError, warn
from rbcp.risk.measure import check_number
from rbcp.support.arrays import Array
from rbcp.support.pickling import PickledByName
from rbcp.tables.groups import members_from


class Budgets(PickledByName, ABC):
    """Budgets that are not simply a number for each asset."""

    @abstractmethod
    def _resolve(self, names: pd.Index, signs: Array) -> tuple[Array, Forms | None]: ...


def resolve_budgets(budgets: Budgets | ByAsset | None, names: pd.Index, signs: Array) -> tuple[Array, Forms | None]:
    """Budgets by asset. Where forms have the budgets instead, these only tell which assets may be held."""
    return budgets._resolve(names, signs) if isinstance(budgets, Budgets) else (check_budgets(budgets, names), None)


@dataclass(frozen=True)
class GroupBudgets(Budgets):
    """A share of the risk for each group, such as an asset class.

    Args:
        budgets: by group, on any scale. None is parity.
        groups: lists of assets by group, each asset's group, or the path of a file of them. A member that the market
            lacks is left out, and its group keeps its whole budget.
        within: how a group's budget is shared. ``"equal"``; or budgets by asset, where 0 excludes one; or
            ``"least-risk"``, which holds the mix of the group that adds least risk, so that members may drop out.

    >>> import rbcp
    >>> market = rbcp.Moments(covariance=np.eye(3), names=["US", "EU", "Govt"])
    >>> classes = GroupBudgets({"equity": 60, "bonds": 40}, {"equity": ["US", "EU"], "bonds": ["Govt"]})
    >>> rbcp.solve(market, budgets=classes).shares.round(4).tolist()
    [0.3, 0.3, 0.4]
    """

    budgets: ByAsset | None
    groups: Groups
    within: str | ByAsset = "equal"

    def __post_init__(self) -> None:
        members = members_from(self.groups)
        object.__setattr__(self, "groups", members)
        _shares(self.budgets, pd.Index(list(members), tupleize_cols=False), "group", default=None)
        if self.within is None or (isinstance(self.within, str) and self.within not in ("equal", "least-risk")):
            raise InputError(f"within must be 'equal', 'least-risk' or budgets by asset, not {self.within!r}.")

    def _resolve(self, names: pd.Index, signs: Array) -> tuple[Array, Forms | None]:
        members: Members = members_of(self.groups)
        labels = pd.Index(list(members), tupleize_cols=False)
        shares, member = _shares(self.budgets, labels, "group", default=None), np.zeros((len(labels), len(names)))
        for row, columns in zip(member, columns_of(members, names).values(), strict=True):
            row[columns] = 1.0
        if (homeless := ~member.any(axis=0)).any():
            raise InputError(
                f"No group has {listed(names[homeless])}. Put every asset in a group; one with a budget of 0 is not "
                "held."
            )
        if not isinstance(self.within, str):
            member = self._weighted(member, names, labels)
        empty = (shares > 0) & ~member.any(axis=1)
        if not (kept := (shares > 0) & ~empty).any():
            raise InputError(f"No group with a budget has an asset to hold. The assets are {listed(names)}.")
        if empty.any():
            warn(f"The group {listed(labels[empty])} has no asset to hold, so the other groups share its budget.")
        member, shares = member[kept], shares[kept] / shares[kept].sum()
        budgets = shares @ (member / member.sum(axis=1, keepdims=True))
        if isinstance(self.within, str) and self.within == "least-risk" and member.sum() > len(member):
            return budgets, Forms(member * signs, shares, list(labels[kept]), "group", len(member))
        return budgets, None

    def _weighted(self, member: Array, names: pd.Index, labels: pd.Index) -> Array:
        """Each group's row times the budgets within it. Members of a group that none of them has are equal."""
        within = to_pandas(self.within)
        if isinstance(within, Mapping) or (isinstance(within, pd.Series) and not within.index.equals(names)):
            everyone = pd.Index([asset for assets in members_of(self.groups).values() for asset in assets])
            positions(within.keys(), everyone, "budgets within groups")
            within = {asset: within[asset] for asset in present(within.keys(), names)}
            named = np.isin(np.arange(len(names)), positions(within, names, "budgets within groups"))
        else:
            named = np.ones(len(names), dtype=bool)
        values = finite_by_asset(within, names, "budgets within groups", default=1.0)
        if values.min() < 0:
            raise InputError(f"The budget of {listed(names[values < 0])} within its group is negative. Use 0 for none.")
        for label, row in zip(labels, member > 0, strict=True):
            if values[row & named].any() and (row & ~named).any():
                raise InputError(
                    f"The budgets within {listed([label])} leave out {listed(names[row & ~named])}. Give each of its "
                    "members one, 0 to exclude it."
                )
        return member * values


@dataclass(frozen=True)
class FactorBudgets(Budgets):
    """A share of the risk for each factor, at a positive exposure to it.

    With ``signs="free"`` the factors carry all the risk, in these shares. Otherwise they come as near as the sides
    allow, and ``result.by_factor(loadings)`` has the true shares.

    Args:
        budgets: by factor, on any scale. One that a mapping leaves out has none. None is parity.
        loadings: assets by factors. To be short a factor, negate its column.
        assets: the part of the budget that is spread equally over the assets, so that each of them is held.

    >>> import rbcp
    >>> market = rbcp.Moments(covariance=np.diag([1.0, 4.0]))
    >>> factors = FactorBudgets([1, 1], [[1.0, 0.0], [0.0, 1.0]])
    >>> rbcp.solve(market, budgets=factors, signs="free").weights.round(4).tolist()
    [0.6667, 0.3333]
    """

    budgets: ByAsset | None
    loadings: Any
    assets: float = 0.0

    def __post_init__(self) -> None:
        loadings = loadings_table(self.loadings)
        object.__setattr__(self, "loadings", loadings)
        object.__setattr__(self, "assets", check_number(self.assets, "The part of the budget for assets"))
        if not 0 <= self.assets <= 1:
            raise InputError(f"assets is {self.assets:g}, but is a part of the budget, from 0 to 1.")
        _shares(self.budgets, loadings.columns, "factor", default=0.0)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FactorBudgets) or self.assets != other.assets:
            return False
        mine, theirs = (_shares(each.budgets, each.loadings.columns, "factor", default=0.0) for each in (self, other))
        return bool(self.loadings.equals(other.loadings) and np.array_equal(mine, theirs))

    def __repr__(self) -> str:
        assets, factors = self.loadings.shape
        return f"FactorBudgets({self.budgets!r}, <loadings of {assets} assets on {factors} factors>, {self.assets!r})"

    def _resolve(self, names: pd.Index, signs: Array) -> tuple[Array, Forms | None]:
        equal, loadings = np.full(len(names), 1 / len(names)), self.loadings
        if self.assets == 1:
            return equal, None
        shares = _shares(self.budgets, loadings.columns, "factor", default=0.0)
        labels = list(loadings.columns[shares > 0])
        matrix = loadings_of(loadings, names).to_numpy().T[shares > 0]
        if not (loaded := matrix.any(axis=1)).all():
            raise InputError(f"No asset has a loading on {labels[loaded.argmin()]!r}. Give that factor a budget of 0.")
        if not self.assets:
            return equal, Forms(matrix, shares[shares > 0], labels, "factor", 0)
        budgets = np.append((1 - self.assets) * shares[shares > 0], self.assets * equal)
        return equal, Forms(np.vstack([matrix, np.diag(signs)]), budgets, [*labels, *names], "factor", len(names))


def _shares(budgets: ByAsset | None, labels: pd.Index, kind: str, *, default: float | None) -> Array:
    """Budgets in the order of the labels, that sum to 1."""
    if budgets is None:
        return np.full(len(labels), 1 / len(labels))
    given = to_pandas(budgets)
    if isinstance(given, Mapping) or (isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)):
        known = present(given.keys(), labels)
        if unknown := [key for key in list(given.keys()) if key not in known]:
            raise InputError(f"There is a budget for {listed(unknown)}, but the {kind}s are {listed(labels)}.")
        if default is None and len(left_out := labels.delete(positions(known, labels, "budgets"))):
            raise InputError(f"The {kind} {listed(left_out)} has no budget. Give it one, 0 to hold none of it.")
    elif np.size(given) != len(labels):
        raise InputError(f"There are {np.size(given)} budgets for the {len(labels)} {kind}s {listed(labels)}.")
    values = finite_by_asset(given, labels, f"{kind} budgets", default=default)
    if values.min() < 0 or not values.any():
        raise InputError(f"The budgets of the {kind}s must not be negative, nor all zero, but are {values.tolist()}.")
    values = values / values.max()
    return values / values.sum()
