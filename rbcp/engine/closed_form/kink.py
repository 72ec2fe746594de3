"""A solution without volatility.

With a singular covariance ``C C'``, a portfolio that is perfectly hedged and expected to lose has a positive
risk, and can be the solution. The risk has no gradient there. Its cuts are ``drift + c C u`` for any ``|u| <= 1``,
so Newton's method runs on ``u`` and the sizes together: ``sizes * (drift + c C u) = budgets`` and ``C' sizes = 0``.
"""

from collections.abc import Iterator

import numpy as np

from rbcp.data.moments import law_of
from rbcp.engine.closed_form.smooth import Cone, Point
from rbcp.support.linalg import cholesky, gram, solve_cholesky

_MOST_STEPS = 40


def kink_points(cone: Cone, near: Point) -> Iterator[Point]:
    """The iterates from a point with positive marginal risks. They end if the solution is not on the kink."""
    root = law_of(cone.moments).root
    # Scaled by asset, so that the pseudo-inverse does not take a small volatility for none.
    inverse = np.linalg.pinv(root / cone.scales[:, None]).T / cone.scales[:, None]
    sizes, shocks = near.sizes, near.direction @ root
    marginal, noise = cone.drift + cone.c * root @ shocks, cone.least_noise
    for _ in range(_MOST_STEPS):
        if marginal.min() <= 0:
            return
        aims = np.maximum(cone.budgets, sizes * np.maximum(0.1 * marginal, noise))
        turn = solve_cholesky(cholesky(gram(root, sizes / marginal)), (aims / marginal) @ root)
        change = root @ turn / marginal
        step = aims / (sizes * marginal) - 1 - change
        length = 0.99 / max(-step.min(), -change.min(), 0.99)
        sizes, shocks = sizes * (1 + length * step), shocks + length / cone.c * turn
        if shocks @ shocks > 1:
            return
        slope = root @ shocks
        marginal = cone.drift + cone.c * slope
        point = cone.require_risk(cone.at(sizes))
        slack = max(cone.c * (point.volatility - float(sizes @ slope)) / point.risk, 0.0)
        yield point._replace(marginal=marginal, noise=noise, slope=slope, direction=inverse @ shocks, slack=slack)
