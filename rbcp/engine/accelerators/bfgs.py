"""The BFGS update of a metric."""

import numpy as np

from rbcp.support.arrays import Array


def update_metric(metric: Array, step: Array, change: Array) -> None:
    """Teach ``metric``, in place, that the slope moved by ``change`` over ``step``. It stays positive definite."""
    predicted = metric @ step
    if (expected := float(step @ predicted)) > 1e-28:
        change, found = _damped(change, step, predicted, expected)
        metric += np.outer(change, change / found) - np.outer(predicted, predicted / expected)


def update_root(root: Array, step: Array, change: Array) -> None:
    """The same for the metric ``root.T @ root``."""
    image = root @ step
    predicted, expected = image @ root, float(image @ image)
    if expected > 1e-28:
        change, found = _damped(change, step, predicted, expected)
        root += np.outer(image, change / np.sqrt(found * expected) - predicted / expected)


def _damped(change: Array, step: Array, predicted: Array, expected: float) -> tuple[Array, float]:
    """Powell's damping: between kinks the slope does not change at all."""
    if (found := float(step @ change)) >= 0.2 * expected:
        return change, found
    mix = 0.8 * expected / (expected - found)
    return mix * change + (1 - mix) * predicted, 0.2 * expected
