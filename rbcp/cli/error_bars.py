"""The options that ask for standard errors of the weights, and what they add to the output."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import rbcp
from rbcp.cli import kinds, progress
from rbcp.cli.options import Group, Option, Options, present, refuse
from rbcp.errors import InputError

if TYPE_CHECKING:
    from rbcp.cli.outputs import Findings

_OF_ESTIMATE = ("dependent", "block", "resamples", "observations")

ERROR_BARS = Group(
    "error bars",
    (
        Option("standard_errors", kinds.flag, "show how much the weights would vary from sample to sample"),
        Option("dependent", kinds.flag, "the rows are a history, not independent draws"),
        Option("block", kinds.count, "how many rows in a run depend on each other; by default estimated", "ROWS"),
        Option("resamples", kinds.count, "use a bootstrap with this many resamples", "N"),
        Option("observations", kinds.count, "the number of rows from which --covariance was estimated", "N"),
        Option("confidence", kinds.number, "the confidence of the intervals (default: 0.95)", "LEVEL"),
        Option(
            "precision", kinds.positive, "say how many scenarios make every interval this narrow: +-0.005", "WEIGHT"
        ),
    ),
)


def check(options: Options) -> None:
    """Refuse now what would otherwise fail after the solve."""
    if not options.standard_errors:
        if options.model == "block-bootstrap":
            refuse(options, ["block"], "goes with --standard-errors. For the blocks of the model, use --block-length")
        refuse(options, [*_OF_ESTIMATE, "confidence", "precision"], "goes with --standard-errors")
    elif options.covariance and not options.model and options.observations is None:
        raise InputError("--standard-errors needs --observations N, the number of rows behind the covariance.")
    elif options.method in ("sgd", "root"):
        raise InputError(f"--standard-errors are those of a certified solve, which --method {options.method} is not.")


def add(findings: Findings, options: Options, problem: dict[str, Any]) -> None:
    """Add the standard errors of the solve that had these arguments."""
    with progress.stage("estimating the standard errors", options):
        errors = rbcp.standard_errors(**problem, **present(options, [*_OF_ESTIMATE, "seed"]))
    confidence = 0.95 if options.confidence is None else options.confidence
    # The intervals are centred on the weights that are shown, which a loose --tol moves a little.
    intervals = errors.intervals(confidence).add(findings.result.weights - errors.weights, axis=0)
    rows = f"a history in blocks of {errors.block} rows" if errors.block > 1 else "independent draws"
    simulated = "; they measure the simulation, not the fit" if options.model else ""
    findings.standard_errors = errors
    findings.columns |= {"lower": intervals["lower"], "upper": intervals["upper"]}
    findings.facts["Standard errors"] = f"{errors.method}, for {rows}{simulated}"
    findings.facts["Intervals"] = f"{100 * confidence:g}% confidence"
    findings.entries |= {
        "standard_errors": errors,
        "intervals": {"confidence": confidence, "method": errors.method, "block": errors.block, **intervals},
    }
    if options.precision is not None:
        needed = errors.scenarios_needed(options.precision, confidence)
        findings.facts["Scenarios needed"] = f"{needed:,} for every weight within {options.precision:g}"
        findings.entries["scenarios_needed"] = needed
