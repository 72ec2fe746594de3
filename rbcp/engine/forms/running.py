"""A run of the cutting-plane loop on a programme with forms."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rbcp.data.scenarios import Scenarios
from rbcp.engine.accelerators.bundle import Bundle
from rbcp.engine.accelerators.centres import LastResort
from rbcp.engine.accelerators.exact import Exact
from rbcp.engine.accelerators.inward import Inward
from rbcp.engine.accelerators.start import scaled_covariance
from rbcp.engine.admissible import find_exposed
from rbcp.engine.forms.bundle import FormsBundle, starting_point
from rbcp.engine.forms.central import FormsCentralPath
from rbcp.engine.forms.intercept_bundle import FormsInterceptBundle
from rbcp.engine.forms.leftover import cancel_leftover
from rbcp.engine.forms.programme import SHARP, OnForms, OnFormsWithIntercepts
from rbcp.engine.forms.proximal import FormsProximal
from rbcp.engine.loop import Trial, close_gap
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import MANY, Problem, Settings, Solution
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array
from rbcp.support.progress import Iteration, Status

# The turns at which a run that is still far from its end tries the exact solve again.
_EXACT_AGAIN = (28, 88)
# With more scenarios for each asset, a smooth risk is nearly quadratic, and passes over them are the cost.
_FEW_EACH = 20
# So many iterations show that a gap has stopped falling.
_IDLE = 8


def run_on_forms(problem: Problem, settings: Settings, method: str) -> Solution:
    """With an accelerator for the method "auto", and with the master's own points for any other."""
    oracle = make_oracle(problem.market, problem.measure)
    programme = (OnForms if oracle.homogeneous else OnFormsWithIntercepts)(problem, oracle, settings)
    if method == "auto" and problem.has_reach and settings.tol > SHARP and _nearly_singular(programme):
        # A hedge far beyond the reach may then have much less risk, and only a slope as small as that leads there.
        content = _content(settings) if problem.shift else settings.enough
        found = run_on_forms(problem, replace(settings, tol=SHARP, enough=content), method)
        enough = found.status is Status.STALLED and found.gap <= settings.tol
        return replace(found, status=Status.CONVERGED) if enough else found
    exposed = find_exposed(problem, programme.coordinates)
    placed = programme.master.placed(programme.coordinates.point(exposed))
    steps = _Steps(programme) if method == "auto" else None
    start = None if steps is None else steps.start(placed)
    if start is None:
        start = starting_point(programme, settings.start, exposed)
    accelerator = Inward(programme) if steps is None else LastResort(programme, steps)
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


def _content(settings: Settings) -> Callable[[Iteration], bool]:
    """Whether the gap is within ``tol`` and has stopped falling. A search for kappa cannot wait out each stall."""
    gaps: deque[float] = deque(maxlen=_IDLE)

    def content(latest: Iteration) -> bool:
        gaps.append(latest.gap)
        idle = len(gaps) == _IDLE and 0.7 * gaps[0] < latest.gap <= min(gaps[0], settings.tol)
        return idle or (settings.enough is not None and settings.enough(latest))

    return content


def _nearly_singular(programme: OnForms) -> bool:
    variances = np.linalg.eigvalsh(scaled_covariance(programme))
    return bool(variances[0] < 1e-8 * variances[-1])


class _Steps:
    """The bundle's, and now and then an exact solve from where they have led, which may be far from any start."""

    def __init__(self, programme: OnForms) -> None:
        self.programme, self._turns, self._again = programme, 0, False
        self._exact = Exact(programme, FormsProximal, FormsCentralPath)
        self._solved: Array | None = None
        self._bundle: Bundle = (
            FormsInterceptBundle(programme) if isinstance(programme, OnFormsWithIntercepts) else FormsBundle(programme)
        )

    def start(self, point: Array) -> Array | None:
        """The solution by an exact solve, unless a smooth risk leaves the bundle few kinks to learn."""
        problem, assets = self.programme.problem, len(self.programme.coordinates.held)
        smooth = Traits(problem.measure).closed_form(problem.market) or not problem.measure.homogeneous
        tall = isinstance(problem.market, Scenarios) and problem.market.shape[0] > _FEW_EACH * assets
        self._again = assets >= MANY and not (smooth and tall)
        return self._exact.solve(point) if self._again or not smooth else None

    def __call__(self, trial: Trial) -> Array | None:
        programme, self._turns = self.programme, self._turns + 1
        if self._turns == 1 and self._again and (solved := self._exact.solve(trial.point)) is not None:
            return solved  # The first exact solve has left a gap, and the second was yet to have its turn.
        proposal = self._bundle(trial)
        if self._turns in _EXACT_AGAIN and programme.present_gap > 1e-6 and self._bundle.centre:
            self._solved = Exact(programme, FormsProximal, FormsCentralPath).solve(self._bundle.centre.trial.point)
        # The master's point may take one of these two turns.
        due = self._turns in _EXACT_AGAIN or self._turns - 1 in _EXACT_AGAIN
        return self._solved if due and self._solved is not None else proposal
