"""The order of a long loss vector."""

import numpy as np

from rbcp.arrays import Array, Indices


def ascending_order(losses: Array) -> tuple[Indices, Array]:
    """The indices that sort ``losses``, and the sorted losses."""
    order = np.argsort(losses)
    return order, losses[order]
