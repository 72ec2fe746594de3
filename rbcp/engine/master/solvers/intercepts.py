"""The default solver of a master whose cuts have intercepts."""

from collections.abc import Callable

import numpy as np

from rbcp.engine.master.certificate import Certificate
from rbcp.engine.master.intercepts import Anchor, solve_with_intercepts
from rbcp.engine.master.model import Master
from rbcp.engine.master.solvers.base import Answer, Solver
from rbcp.support.arrays import Indices


class InterceptSolver(Solver):
    """Starts from the programme's best point, which ``anchor`` gives."""

    def __init__(self, master: Master, anchor: Callable[[], Anchor | None]) -> None:
        super().__init__(master)
        self._anchor = anchor
        self._active: Indices = np.empty(0, dtype=np.intp)
        self._price = 0.0

    def solve(self, known: Certificate, accuracy: float) -> Answer | None:
        if (anchor := self._anchor()) is None:
            return None
        # The price is a part of the positions' own risks. A solve that went astray must not leave more behind.
        own = float(np.abs(anchor.point[self.master.exposures]).sum())
        price = max(min(self._price, own) or 1e-3 * own, known.product)
        step = solve_with_intercepts(self.master, anchor, price, self._active)
        self._price, self._active = (0.0, self._active[:0]) if step is None else (step.price, step.active)
        return None if step is None else Answer(step.point, step.multipliers)
