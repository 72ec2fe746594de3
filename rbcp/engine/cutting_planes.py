"""The three cutting-plane methods. They share the loop, the master and the certificate."""

from dataclasses import replace

import numpy as np

from rbcp.engine.accelerators.centres import LastResort
from rbcp.engine.accelerators.inward import Inward
from rbcp.engine.accelerators.polish import polish
from rbcp.engine.accelerators.stages import Stages
from rbcp.engine.accelerators.start import starting_point
from rbcp.engine.forms.least_risk import probe_least_risk
from rbcp.engine.forms.running import run_on_forms
from rbcp.engine.intercepts import WithIntercepts
from rbcp.engine.limits import LimitsUnmet
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.loop import Run, close_gap
from rbcp.engine.oracles.auxiliary import make_auxiliary_oracle
from rbcp.engine.oracles.base import Evaluation
from rbcp.engine.pairing import make_oracle, pair
from rbcp.engine.problem import Method, Problem, RiskNotPositive, Settings, Solution
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array
from rbcp.support.progress import Status


def _programme(problem: Problem, settings: Settings) -> LogBudget:
    oracle = make_oracle(problem.market, problem.measure)
    return (LogBudget if oracle.homogeneous else WithIntercepts)(problem, oracle, settings)


class Tuned(Method):
    """A good start, and trial points from the accelerator that suits the measure."""

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        if problem.forms is not None:
            return run_on_forms(problem, settings, "auto")
        programme = _programme(problem, settings)
        paired = pair(problem.market, problem.measure, convex_limits=bool(problem.limits.convex or problem.shift))
        stages = Stages(programme, paired, probe_least_risk)
        try:
            run = close_gap(programme, stages.start(), LastResort(programme, stages), settings)
        except (LimitsUnmet, RiskNotPositive):
            if stages.interrupted:
                raise KeyboardInterrupt from None
            raise
        if stages.interrupted:
            run.status = Status.INTERRUPTED
        if Traits(problem.measure).closed_form(problem.market) and run.status is Status.CONVERGED and run.best:
            polish(programme, stages.steady, run)
        return programme.solution(run, "auto")


def _printed_start(programme: LogBudget, settings: Settings) -> Array:
    """An exposure of 1 to each asset, unless the caller has a start."""
    programme.require_room()
    ones = np.ones(programme.coordinates.assets)
    return starting_point(programme, ones if settings.start is None else settings.start)


class Kelley(Method):
    """Algorithm 2 of Freitas Paulo da Costa, Pesenti and Targino: each trial point is the master's solution."""

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        if problem.forms is not None:
            return run_on_forms(problem, settings, "kelley")
        programme = _programme(problem, settings)
        start = _printed_start(programme, settings)
        return programme.solution(close_gap(programme, start, Inward(programme), settings), "kelley")


class _AuxiliaryProgramme(LogBudget):
    """The master has the variable ``t`` too, and its cuts bound the objective in both."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.joint = make_auxiliary_oracle(problem.market, problem.measure)
        super().__init__(problem, make_oracle(problem.market, problem.measure), settings, auxiliary=True)
        for t in self.joint.anchors:
            # Any t far below the tail serves, and a finite one leaves out gains too large for a solver.
            far = 1e4 * float(self._scales.sum() or 1.0)
            cut = self.joint.evaluate(problem.signs, max(t, -far)).cut
            if self._wild(cut).any():  # The same holds far above it, where EVaR would weigh such a gain in full.
                cut = self.joint.evaluate(problem.signs, min(max(t, -far), far)).cut
            self.add_cut(cut, lasting=True)
        if self.joint.lowest_t == 0:
            self.master.add_limit(np.append(np.zeros(self.master.size), -1.0), lasting=True)

    def _call_oracle(self, point: Array) -> Evaluation:
        return self.joint.evaluate(self.coordinates.exposures(point[:-1]), point[-1] * self.coordinates.unit)

    def solution(self, run: Run, method: str) -> Solution:
        if self._certificate is None and run.best is not None:
            # Only a certificate mixes these cuts so that t drops out. One alone is no subgradient of the risk.
            row = self.add_cut(self.oracle.evaluate(run.best.evaluation.exposures).cut)
            run = replace(run, best=run.best._replace(row=row))
        return super().solution(run, method)


class RockafellarUryasev(Method):
    """Their Algorithm 1: Kelley's method on the exposures and the measure's auxiliary variable together."""

    def _run(self, problem: Problem, settings: Settings) -> Solution:
        programme = _AuxiliaryProgramme(problem, settings)
        start = _printed_start(programme, settings)
        start = np.append(start, programme.joint.first_t * start.sum())
        return programme.solution(close_gap(programme, start, Inward(programme), settings), "rockafellar-uryasev")
