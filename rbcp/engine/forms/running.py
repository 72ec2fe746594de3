"""A run of the cutting-plane loop on a programme with forms."""

from rbcp.engine.admissible import find_exposed
from rbcp.engine.forms.bundle import FormsBundle, starting_point
from rbcp.engine.forms.programme import OnForms, OnFormsWithIntercepts
from rbcp.engine.loop import close_gap
from rbcp.engine.pairing import make_oracle
from rbcp.engine.problem import Problem, Settings, Solution


def run_on_forms(problem: Problem, settings: Settings, method: str) -> Solution:
    """With an accelerator for the method "auto", and with the master's own points for any other."""
    oracle = make_oracle(problem.market, problem.measure)
    programme = (OnForms if oracle.homogeneous else OnFormsWithIntercepts)(problem, oracle, settings)
    start = starting_point(programme, settings.start, find_exposed(problem, programme.coordinates))
    accelerator = FormsBundle(programme) if method == "auto" else None
    return programme.solution(close_gap(programme, start, accelerator, settings), method)
