"""A run of the cutting-plane loop on a programme with forms."""

from rbcp.data.scenarios import Scenarios
from rbcp.engine.accelerators.intercept_bundle import InterceptBundle
from rbcp.engine.accelerators.inward import Inward
from rbcp.engine.accelerators.stages import in_memory
from rbcp.engine.admissible import find_exposed
from rbcp.engine.forms.bundle import FormsBundle, starting_point
from rbcp.engine.forms.programme import OnForms, OnFormsWithIntercepts
from rbcp.engine.forms.proximal import FormsProximal
from rbcp.engine.loop import Accelerator, close_gap
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import Problem, Settings, Solution
from rbcp.risk.measure import Traits
from rbcp.support.arrays import Array


def run_on_forms(problem: Problem, settings: Settings, method: str) -> Solution:
    """With an accelerator for the method "auto", and with the master's own points for any other."""
    oracle = make_oracle(problem.market, problem.measure)
    programme = (OnForms if oracle.homogeneous else OnFormsWithIntercepts)(problem, oracle, settings)
    exposed = find_exposed(problem, programme.coordinates)
    start = _exact(programme, exposed) if method == "auto" else None
    if start is None:
        start = starting_point(programme, settings.start, exposed)
    accelerator = _bundle(programme) if method == "auto" else Inward(programme)
    return programme.solution(close_gap(programme, start, accelerator, settings), method)


def _bundle(programme: OnForms) -> Accelerator:
    return InterceptBundle(programme) if isinstance(programme, OnFormsWithIntercepts) else FormsBundle(programme)


def _exact(programme: OnForms, exposed: Array) -> Array | None:
    """The solution by the proximal method, if that applies and gets there. A closed form needs only Newton's steps."""
    market, coordinates = programme.problem.market, programme.coordinates
    if not isinstance(market, Scenarios) or Traits(programme.problem.measure).closed_form(market):
        return None
    exact = FormsProximal.of(programme) if in_memory(market) else None
    start = programme.master.placed(exposed[coordinates.held] / coordinates.factors)
    return None if exact is None else exact.solve(start)
