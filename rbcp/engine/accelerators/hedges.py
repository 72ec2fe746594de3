"""The bundle step under a close hedge."""

import numpy as np

from rbcp.data.moments import law_of, moments_of
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.accelerators.bfgs import update_root
from rbcp.engine.accelerators.budget_bundle import BudgetBundle
from rbcp.engine.accelerators.bundle import Centre
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.master.quadratic import Root
from rbcp.support.arrays import Array
from rbcp.support.linalg import factor_of_rows, square_root


class HedgeBundle(BudgetBundle):
    """A hedge that leaves 1e-8 of its positions' risk leaves nothing of their covariance, nor of any Hessian.

    So this metric is kept as a root, which starts from the scenarios themselves. The limits' Hessians are roots too.
    """

    _root: Array | None = None

    def _learn(self, old: Centre, new: Centre) -> None:
        if self._root is not None:
            update_root(self._root, new.point - old.point, self._change(old, new))

    def _moved(self, old: Centre | None, new: Centre) -> None:
        bends = enumerate(self.limits.hessians(new.trial.evaluation.exposures), 1)
        self._bends = {place: square_root(bend * new.scale) for place, bend in bends if bend is not None}
        if self._root is None:
            root = _spread(self.programme)
            # The ridge gives a singular covariance a step too.
            root = factor_of_rows(np.vstack([root, 1e-14 * np.eye(root.shape[1])])).T
            self._root = root / max(float(np.linalg.norm(root @ new.point)), 1e-3)

    def _curvature(self) -> Root:
        assert self._root is not None
        priced = [np.sqrt(price) * root for price, root in self._priced()]
        return Root(np.vstack([self._root, *priced]))

    def _failed(self) -> None:
        self._root = None
        assert self.centre is not None
        self._moved(None, self.centre)
        self.programme.require_room()


def _spread(programme: LogBudget) -> Array:
    """Rows whose products sum to the covariance, in the master's variables and units."""
    market, coordinates = programme.problem.market, programme.coordinates
    if not isinstance(market, Scenarios):
        return coordinates.slope(law_of(moments_of(market)).root.T) / coordinates.unit
    values, chances, _ = loss_matrix(market).sample
    losses = np.clip(coordinates.slope(values) / coordinates.unit, -1e6, 1e6)
    return (losses - chances @ losses) * np.sqrt(chances)[:, None]
