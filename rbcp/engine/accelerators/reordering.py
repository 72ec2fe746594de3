"""Better trial points for a distortion on a large sample: find the kinks before paying for a pass."""

from rbcp.engine.accelerators.budget_bundle import BudgetBundle
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial
from rbcp.engine.oracles.ranked import RankedOracle
from rbcp.support.arrays import Array


class Reordering:
    """Tries each bundle step on the worst scenarios, and takes the step again with the cut that they give."""

    def __init__(self, programme: LogBudget) -> None:
        assert isinstance(programme.oracle, RankedOracle)
        self.programme, self.oracle = programme, programme.oracle
        self._bundle = BudgetBundle(programme)

    def __call__(self, trial: Trial) -> Array | None:
        programme, evaluation, rows = self.programme, trial.evaluation, self.programme.master.rows
        point = self._bundle(trial)
        first = None
        for _ in range(60):
            if point is None:
                break
            exposures = programme.coordinates.exposures(point)
            cut = self.oracle.reordered(evaluation.exposures, evaluation.cut.marginal, exposures)
            # A step is at the scale where the highest of the cuts so far is 1.
            excess = float(cut.marginal @ exposures) / programme.coordinates.unit - (rows.slopes @ point).max()
            first = first or excess
            if excess <= max(0.03 * programme.tol, 0.01 * first):
                break
            programme.add_cut(cut)
            point = self._bundle.step()
        return point
