"""What a scenario store offers: kernels mapped over row blocks, wherever those live."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rbcp.support.arrays import Array, Indices, is_uniform

Value = TypeVar("Value")


def stratified(count: int) -> Array:
    """One point from each of ``count`` strata of [0, 1), shifted by an irrational step so that no period aliases."""
    strata = np.arange(count)
    return (strata + (strata * 0.6180339887498949) % 1.0) / count


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive rows of a store, in double precision, with the sign they were given."""

    start: int
    values: Array
    probabilities: Array

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.values))

    def combine(self, weights: Array) -> Array:
        """``weights @ values``. That operator would keep other threads waiting, as its result is short."""
        if self.values.flags.forc:
            return np.dot(weights, self.values)
        return np.einsum("j,ji->i", weights, self.values)  # Unlike dot, it does not copy a strided block.


class Vector(ABC):
    """One number a scenario, kept beside the blocks of the store that it came from."""

    @abstractmethod
    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        """``kernel(values, probabilities, *args)`` for each piece, in row order."""

    @abstractmethod
    def map_blocks(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        """``kernel(block, values, *args)`` for each block of the store. It reads the matrix."""

    @abstractmethod
    def gather(self) -> Array:
        """The whole vector."""


class Store(ABC):
    """A matrix with one row a scenario. Kernels are module-level functions that change no argument."""

    shape: tuple[int, int]
    probabilities: Array

    @property
    def equally_likely(self) -> bool:
        """Ask this rather than look at ``probabilities``, which a cluster would have to gather."""
        return is_uniform(self.probabilities)

    def adopt_probabilities(self, probabilities: Any) -> bool:
        """Check and keep probabilities that live where the blocks do. False for any others."""
        return False

    @abstractmethod
    def map(self, kernel: Callable[..., Value], *args: Any) -> list[Value]:
        """``kernel(block, *args)`` for each block, in row order."""

    @abstractmethod
    def project(self, exposures: Array) -> Vector:
        """``X @ exposures``."""

    @abstractmethod
    def combine(self, weights: Array) -> Array:
        """``weights @ X``."""

    @abstractmethod
    def take(self, indices: Indices) -> Array:
        """A new array of the rows at ``indices``, which ascend."""

    def sample(self, count: int) -> Array:
        """A new array of about ``count`` equally likely rows. It guides a solve and certifies nothing."""
        positions = stratified(count)
        if self.equally_likely:
            indices = (positions * self.shape[0]).astype(np.intp)
        else:
            indices = np.searchsorted(np.cumsum(self.probabilities), positions, side="right")
        return self.take(np.minimum(indices, self.shape[0] - 1))
