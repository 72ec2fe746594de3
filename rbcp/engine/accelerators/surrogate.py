"""Better trial points for EVaR on a large sample: solve a small market that mimics it."""

from dataclasses import replace

from rbcp.engine.accelerators.budget_bundle import BudgetBundle
from rbcp.engine.accelerators.start import starting_point
from rbcp.engine.limits import LimitsUnmet
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Trial, close_gap
from rbcp.engine.oracles.evar import EVaROracle
from rbcp.engine.problem import RiskNotPositive, Settings
from rbcp.support.arrays import Array
from rbcp.support.progress import Status


class Surrogate:
    """Under heavy tails the weight jumps between a few extreme scenarios, which a quadratic cannot follow.

    The oracle's miniature keeps those scenarios, so its solution is worth several Newton steps at a
    fraction of a pass. After a trial that gained nothing, the bundle and its cuts take the next step.
    """

    def __init__(self, programme: LogBudget) -> None:
        assert isinstance(programme.oracle, EVaROracle)
        self.programme, self.problem, self.oracle = programme, programme.problem, programme.oracle
        self._bundle = BudgetBundle(programme)
        self._attempts = 0

    def __call__(self, trial: Trial) -> Array | None:
        bundle = self._bundle
        bundle.observe(trial)
        promising = bundle.centre is not None and bundle.centre.trial is trial and self._attempts < 4
        point = self._solve(trial) if promising else None
        return bundle.step() if point is None else point

    def _solve(self, trial: Trial) -> Array | None:
        self._attempts += 1
        if (miniature := self.oracle.miniature(trial.evaluation)) is None:
            return None
        problem = replace(self.problem, market=miniature.market, measure=miniature.measure)
        settings = Settings(tol=max(0.1 * self.programme.tol, 1e-2 ** (self._attempts + 2)), max_iterations=20)
        small = LogBudget(problem, miniature, settings)
        try:
            run = close_gap(small, starting_point(small, trial.evaluation.exposures), BudgetBundle(small), settings)
        except (RiskNotPositive, LimitsUnmet):  # What is true of the miniature proves nothing.
            return None
        if run.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if run.best is None or len(run.history) == 1:
            return None
        self.oracle.rate = miniature.rate
        coordinates = self.programme.coordinates
        return coordinates.point(run.best.evaluation.exposures)
