"""The BFGS update of a metric."""

import numpy as np

from rbcp.support.arrays import Array


def update_metric(metric: Array, step: Array, change: Array) -> None:
    """Teach ``metric``, in place, that the slope moved by ``change`` over ``step``. It stays positive definite."""
    predicted = metric @ step
    expected, found = step @ predicted, step @ change
    if not expected > 1e-28:
        return
    if found < 0.2 * expected:  # Powell's damping: between kinks the slope does not change at all.
        mix = 0.8 * expected / (expected - found)
        change, found = mix * change + (1 - mix) * predicted, 0.2 * expected
    metric += np.outer(change, change / found) - np.outer(predicted, predicted / expected)
