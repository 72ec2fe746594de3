"""Constraints on weights in the form that the engine reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbcp.arrays import Array
from rbcp.data.assets import Market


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
            [label for part in parts for label in part.labels],
            np.vstack([np.empty((0, assets)), *(part.matrix for part in parts)]),
            np.concatenate([np.empty(0), *(part.bounds for part in parts)]),
            [limit for part in parts for limit in part.convex],
        )

    def __bool__(self) -> bool:
        return bool(self.labels or self.convex)


class Constraint(ABC):
    """A constraint on the final weights, as a user states it."""

    @abstractmethod
    def _limits(self, market: Market) -> Limits:
        """The constraint for the assets of this market."""


class LimitsUnmet(Exception):
    """The engine found no room inside the limits. ``solve`` turns this into an ``InfeasibleError``."""
