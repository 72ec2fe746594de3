"""Constraints on weights in the form that the engine reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbcp.data.assets import Market
from rbcp.support.arrays import Array
from rbcp.support.pickling import PickledByName


class ConvexLimit(ABC):
    """``excess(weights) <= 0`` for a convex function, which the master learns through cuts."""

    label: str

    @abstractmethod
    def tangent(self, exposures: Array) -> Array:
        """A slope with ``slope @ u <= sum(u) * excess(u / sum(u))`` for all ``u``, equal at ``exposures``."""

    def hessian(self, exposures: Array) -> Array | None:
        """The Hessian of that right-hand side at the latest tangent, if a good estimate is at hand."""
        return None


@dataclass(frozen=True)
class Limits:
    """``matrix @ weights <= bounds``, with a label for each row, and any convex limits."""

    labels: Sequence[str]
    matrix: Array
    bounds: Array
    convex: Sequence[ConvexLimit] = ()

    @classmethod
    def join(cls, parts: Sequence[Limits], assets: int) -> Limits:
        return cls(
            _distinct_labels(parts),
            np.vstack([np.empty((0, assets)), *(part.matrix for part in parts)]),
            np.concatenate([np.empty(0), *(part.bounds for part in parts)]),
            [limit for part in parts for limit in part.convex],
        )

    def __bool__(self) -> bool:
        return bool(self.labels or self.convex)


def _distinct_labels(parts: Sequence[Limits]) -> list[str]:
    """Shortened labels can coincide, so different rows of different parts are numbered from the second on."""
    seen: dict[str, list[Array]] = {}
    labels = []
    for part in parts:
        own: dict[str, str] = {}
        for label, row in zip(part.labels, part.matrix, strict=True):
            if label not in own:
                rows = seen.setdefault(label, [])
                number = next((i for i, other in enumerate(rows) if np.array_equal(row, other)), len(rows))
                if number == len(rows):
                    rows.append(row)
                own[label] = f"{label} ({number + 1})" if number else label
            labels.append(own[label])
    return labels


class Constraint(PickledByName, ABC):
    """A constraint on the final weights, as a user states it."""

    @abstractmethod
    def _limits(self, market: Market) -> Limits:
        """The constraint for the assets of this market."""


def limits_of(constraints: Sequence[Constraint], market: Market) -> Limits:
    """All these constraints, for the assets of this market."""
    return Limits.join([constraint._limits(market) for constraint in constraints], len(market.names))


class LimitsUnmet(Exception):
    """The engine found no room inside the limits. ``solve`` turns this into an ``InfeasibleError``."""
