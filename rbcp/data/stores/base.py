"""What a scenario store offers: kernels mapped over row blocks, wherever those live."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rbcp.arrays import Array, Indices, is_uniform

Value = TypeVar("Value")


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive rows of a store, in double precision, with the sign they were given."""

    start: int
    values: Array
    probabilities: Array

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.values))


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
        # One draw from each stratum, shifted by an irrational step so that periodic data cannot alias.
        strata = np.arange(count)
        positions = (strata + (strata * 0.6180339887498949) % 1.0) / count
        if is_uniform(self.probabilities):
            indices = (positions * self.shape[0]).astype(np.intp)
        else:
            indices = np.searchsorted(np.cumsum(self.probabilities), positions, side="right")
        return self.take(np.minimum(indices, self.shape[0] - 1))
