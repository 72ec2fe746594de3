"""Newton's step under a close hedge, which the covariance is too coarse for. Its root is not."""

import math

import numpy as np

from rbcp.data.moments import law_of
from rbcp.engine.closed_form.smooth import Cone, Point
from rbcp.support.arrays import Array
from rbcp.support.linalg import solve_triangular


def hedged_step(cone: Cone, point: Point, barrier: Array, right: Array) -> tuple[Array, Point]:
    """The step, and the point with the cut that the step leads to.

    The last digit of a size moves the marginal risks by more than they amount to, so the cut at no point that can be
    written down would certify it. The step's own equations have digits to spare.
    """
    root = law_of(cone.moments).root
    own = point.sizes @ root / point.volatility
    stiffness = math.sqrt(cone.c * point.risk / point.volatility)
    across = root.T - np.outer(own, point.slope)
    q, r = np.linalg.qr(np.vstack([stiffness * across, point.marginal, np.diag(np.sqrt(barrier))]))
    image = solve_triangular(r, right, lower=False, transposed=True)
    step = solve_triangular(r, image, lower=False)
    # The equations hold for the marginal risks times the risk, which the step changes too.
    reach = 1 / (point.volatility * max(1 + float(q[len(own)] @ image) / point.risk, 0.1))
    turn = reach / stiffness * (q[: len(own)] @ image)
    length = float(np.linalg.norm(own + turn))
    slope = root @ (own + turn) / length
    return step, point._replace(
        marginal=cone.drift + cone.c * slope,
        noise=cone.least_noise,
        slope=slope,
        direction=(point.direction + reach * (step - point.direction * (point.slope @ step))) / length,
        slack=cone.c * point.volatility * max(1 - float(own @ (own + turn)) / length, 0.0) / point.risk,
    )
