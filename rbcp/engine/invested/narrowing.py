"""The part of a domain in which a better portfolio can lie.

The bound allows all the capital in an asset that dwarfs the others, so the last digit of its slope can be more than
the gap. The cuts themselves show that no good portfolio holds more than a trace of it.
"""

import numpy as np

from rbcp.engine.invested.programme import Domain
from rbcp.engine.master.highs import solve_highs
from rbcp.engine.master.rows import Rows
from rbcp.support.arrays import EPSILON, Array, Indices


def narrowed(domain: Domain, rows: Rows, factors: Array, assets: Indices, level: float) -> Domain:
    """Closer ends for these assets, outside which the rows allow no objective of at most ``level``.

    A linear programme proposes the prices of the rows, and an end is what those prove, less their rounding.
    """
    slopes, room = rows.slopes[rows.live], level * rows.is_cut[rows.live] - rows.constants[rows.live]
    matrix, ends = np.vstack([slopes, factors]), (np.append(np.full(len(room), -np.inf), 1.0), np.append(room, 1.0))
    domain = Domain(domain.lower.copy(), np.minimum(domain.upper, domain.lower + 1 - domain.lower.sum()), domain.open)
    for asset in assets:
        for side in (-1.0, 1.0):
            cost = side * np.eye(1, len(factors), asset)[0]
            if (solved := solve_highs(cost, (domain.lower / factors, domain.upper / factors), matrix, ends)) is None:
                continue
            prices, extent = np.maximum(solved.prices[:-1], 0.0), np.maximum(-domain.lower, domain.upper)
            terms = (np.abs(cost) + prices @ np.abs(slopes)) @ (extent / factors) + prices @ np.abs(room)
            least = domain.least((cost + prices @ slopes) / factors) - prices @ room - 8 * EPSILON * terms
            end = np.clip(side * least * factors[asset], domain.lower[asset], domain.upper[asset])
            (domain.lower if side > 0 else domain.upper)[asset] = end
    return domain
