"""Array types, their precision, and the representation of equal probabilities."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)


def uniform(count: int, total: int | None = None) -> Array:
    """``count`` probabilities of ``1 / total``, as a read-only view that takes no memory."""
    values = np.ndarray((count,), np.float64, np.array(1.0 / (total or count)), strides=(0,))
    values.flags.writeable = False
    return values


def is_uniform(probabilities: Array) -> bool:
    """Whether these came from ``uniform``, which lets a measure take a faster route."""
    return probabilities.strides == (0,)
