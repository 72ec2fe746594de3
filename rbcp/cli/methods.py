"""The options that say how to solve."""

from typing import Any

import rbcp
from rbcp.cli import inputs, kinds, models
from rbcp.cli.options import Group, Option, Options, present, refuse

METHODS = ("auto", "kelley", "rockafellar-uryasev", "newton", "fixed-point", "root", "sgd")
VARIANTS = ("projected", "lagrangian", "multiplicative", "printed")
_OWN = {"fixed-point": ("rate",), "sgd": ("variant", "steps", "batch_size", "fresh_size", "step_sizes")}

METHOD = Group(
    "method",
    (
        Option("method", kinds.text, f"one of {', '.join(METHODS)}", "NAME", default="auto", choices=METHODS),
        Option("solver", kinds.text, "for the master: dual, ipopt, highs, or a Pyomo solver", "NAME", default="auto"),
        Option("tol", kinds.number, "the certified relative gap at which to stop", "GAP", default=1e-9),
        Option("max_iterations", kinds.count, "stop after this many iterations", "N"),
        Option("time_limit", kinds.number, "stop after the first iteration that ends later than this", "SECONDS"),
        Option("start", kinds.by_asset, "start from these weights, or from a saved result", "BY-ASSET"),
        Option("rate", kinds.number, "fixed-point: the factor by which a step shrinks the residual", "NUMBER"),
        Option(
            "variant", kinds.text, "sgd: how the budget constraint is kept, or the paper's own steps", choices=VARIANTS
        ),
        Option("steps", kinds.count, "sgd: the number of batches", "N"),
        Option("batch_size", kinds.count, "sgd: the scenarios in a batch", "N"),
        Option("fresh_size", kinds.count, "sgd: the fresh scenarios on which the gap is measured", "N"),
        Option("step_sizes", kinds.positive, "sgd, printed: step k has the size A / sqrt(k)", "A"),
    ),
)


def settings(options: Options) -> dict[str, Any]:
    """The arguments of ``solve`` that say how to run."""
    stopping = {name: getattr(options, name) for name in ("solver", "tol", "max_iterations", "time_limit")}
    return {"method": _method(options), "start": _start(options), **stopping}


def draws_for_itself(options: Options) -> bool:
    """Whether the method takes the model, rather than one sample of it."""
    return options.method == "sgd" and bool(present(options, ["model", "market"]))


def _method(options: Options) -> Any:
    for method, names in _OWN.items():
        if options.method != method:
            refuse(options, names, f"is an option of --method {method}")
    if options.method == "fixed-point":
        return rbcp.FixedPoint(**present(options, _OWN["fixed-point"]))
    if options.method != "sgd":
        return options.method
    if draws_for_itself(options):
        refuse(options, ["scenarios"], "has no effect on sgd, which draws as it goes. Set --steps or --fresh-size")
        refuse(options, ["scheduler", "workers"], "has no effect on sgd, which draws small batches on this machine")
    else:
        refuse(options, ["fresh_size", "covariance"], "needs a model for sgd to draw from. Add --model")
    return rbcp.SGD(horizon=models.horizon(options), **present(options, [*_OWN["sgd"], "seed"]))


def _start(options: Options) -> Any:
    # A result, unlike bare weights, may be of a universe that has changed since.
    if inputs.is_saved_result(options.start):
        return inputs.saved_result(options.start)
    return inputs.by_asset(options.start, "start", options)
