"""The master when cuts have intercepts, so that the scale of its solution is not free."""

import math

import numpy as np

from rbcp.engine.master.barrier import Barrier, solve_barrier
from rbcp.engine.master.rows import Rows
from rbcp.support.arrays import Array, Indices


def solve_with_intercepts(
    budgets: Array, rows: Rows, start: Array, price: float, guess: Indices, hessian: Array | None = None
) -> tuple[Barrier, float] | None:
    """Minimise the highest live cut plus ``(v - start)'H(v - start) / 2`` subject to the log-budget constraint.

    For a given ``price`` of that constraint this is a barrier problem, whose log-budget rises with the price.
    Returns the solution and the price at which it is zero; or at a negligible price, if it stays slack.
    """
    live = rows.live
    slopes, constants = np.column_stack([rows.slopes[live], -rows.is_cut[live]]), rows.constants[live]
    cuts = rows.is_cut[live] > 0
    floor = max(-1e-9 * constants.max(where=cuts, initial=-np.inf), 1e-6 * price)
    point, found, last = start, None, None
    for _ in range(30):
        # In units of the price, as the barrier method expects.
        # Its proximal term suits a level near 1, so a level that is far larger gets a unit of its own.
        level = (slopes[cuts, :-1] @ point + constants[cuts]).max()
        unit = math.sqrt(max((abs(level) + point.sum()) / price, 1.0))
        scaled, slopes[:, -1] = np.append(point, level / unit) / price, -unit * cuts
        metric = None if hessian is None else price * hessian
        solved = solve_barrier(
            budgets, scaled, slopes, -constants / price, guess, hessian=metric, centre=start / price, cost=unit
        )
        if solved is None:
            if found is not None or price >= start.sum():
                break
            # At so low a price the barrier guides no step, so the search comes down from one at which it does.
            price, guess = float(start.sum()), guess[:0]
            continue
        point, guess = price * solved.point[:-1], solved.active
        found, slack = (solved._replace(point=point), price), float(budgets @ np.log(point))
        if abs(slack) < 1e-11 or (slack > 0 and price <= floor):
            break
        # A secant step between logarithms. With a single cut and no Hessian, the rate is exactly 1.
        rate = 1.0 if last is None or price == last[0] else max((slack - last[1]) / math.log(price / last[0]), 1e-6)
        last, price = (price, slack), max(price * math.exp(np.clip(-slack / rate, -3, 3)), floor)
    return found
