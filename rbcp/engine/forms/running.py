"""A run of the cutting-plane loop on a programme with forms."""

import math
from dataclasses import replace

import numpy as np

from rbcp.data.scenarios import Scenarios
from rbcp.engine.accelerators.central.tilts import steep_tilt
from rbcp.engine.accelerators.centres import LastResort
from rbcp.engine.accelerators.inward import Inward
from rbcp.engine.accelerators.stages import in_memory
from rbcp.engine.accelerators.start import scaled_covariance
from rbcp.engine.admissible import find_exposed
from rbcp.engine.forms.bundle import FormsBundle, starting_point
from rbcp.engine.forms.central import FormsCentralPath
from rbcp.engine.forms.intercept_bundle import FormsInterceptBundle
from rbcp.engine.forms.leftover import cancel_leftover
from rbcp.engine.forms.programme import SHARP, OnForms, OnFormsWithIntercepts
from rbcp.engine.forms.proximal import FormsProximal
from rbcp.engine.loop import Accelerator, Trial, close_gap
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import Problem, Settings, Solution
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array
from rbcp.support.progress import Status

# The turns at which a run that is still far from its end tries the exact solve again.
_EXACT_AGAIN = (28, 88)
# These proximal steps cost about as much as the central path, which takes over from them where it can.
_BRISK = 60


def run_on_forms(problem: Problem, settings: Settings, method: str) -> Solution:
    """With an accelerator for the method "auto", and with the master's own points for any other."""
    oracle = make_oracle(problem.market, problem.measure)
    programme = (OnForms if oracle.homogeneous else OnFormsWithIntercepts)(problem, oracle, settings)
    if method == "auto" and problem.has_reach and settings.tol > SHARP and _nearly_singular(programme):
        # A hedge far beyond the reach may then have much less risk, and only a slope as small as that leads there.
        found = run_on_forms(problem, replace(settings, tol=SHARP), method)
        enough = found.status is Status.STALLED and found.gap <= settings.tol
        return replace(found, status=Status.CONVERGED) if enough else found
    exposed = find_exposed(problem, programme.coordinates)
    placed = programme.master.placed(programme.coordinates.point(exposed))
    start = _exact(programme, placed) if method == "auto" else None
    if start is None:
        start = starting_point(programme, settings.start, exposed)
    accelerator = LastResort(programme, _bundle(programme)) if method == "auto" else Inward(programme)
    run = close_gap(programme, start, accelerator, settings)
    multipliers = programme.best_multipliers
    if run.status is Status.STALLED and run.best is not None and multipliers is not None:
        # The bound pays in full for the digits that a solver's multipliers lack.
        cancel_leftover(programme, run.best, multipliers)
        if programme.latest_multipliers is not None:
            cancel_leftover(programme, run.best, programme.latest_multipliers)
        if programme.present_gap <= settings.tol:
            programme.lower_bound(run.gap)  # It audits the bound, which may open the gap again.
        run.status = Status.CONVERGED if programme.present_gap <= settings.tol else run.status
    return programme.solution(run, method)


def _nearly_singular(programme: OnForms) -> bool:
    variances = np.linalg.eigvalsh(scaled_covariance(programme))
    return bool(variances[0] < 1e-8 * variances[-1])


def _bundle(programme: OnForms) -> Accelerator:
    return FormsInterceptBundle(programme) if isinstance(programme, OnFormsWithIntercepts) else _Steps(programme)


class _Steps:
    """The bundle's, and now and then an exact solve from where they have led, which may be far from any start."""

    def __init__(self, programme: OnForms) -> None:
        self.programme, self.bundle = programme, FormsBundle(programme)
        self._turns = 0
        self._solved: Array | None = None

    def __call__(self, trial: Trial) -> Array | None:
        proposal, self._turns = self.bundle(trial), self._turns + 1
        if self._turns in _EXACT_AGAIN and self.programme.present_gap > 1e-6 and self.bundle.centre:
            self._solved = _exact(self.programme, self.bundle.centre.trial.point)
        # The master's point may take one of these two turns.
        due = self._turns in _EXACT_AGAIN or self._turns - 1 in _EXACT_AGAIN
        return self._solved if due and self._solved is not None else proposal


def _exact(programme: OnForms, start: Array) -> Array | None:
    """The solution by an exact solve, if one applies and gets there. A closed form needs only Newton's steps."""
    market, traits = programme.problem.market, Traits(programme.problem.measure)
    if not isinstance(market, Scenarios) or traits.closed_form(market) or not in_memory(market):
        return None
    tilted = steep_tilt(programme) is not None
    if (proximal := FormsProximal.of(programme)) is not None:
        proximal.steps = _BRISK if tilted else math.inf
        if (found := proximal.solve(start)) is not None or not tilted:
            return found
    return None if (central := FormsCentralPath.of(programme)) is None else central.solve(start)
