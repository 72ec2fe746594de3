"""Find the portfolio in which each asset carries its budgeted share of the risk.

  rbcp solve --prices prices.csv
  rbcp solve --returns returns.xlsx --risk evar:0.99 --budgets SPY=2,TLT=1 --report report.html
  rbcp solve --covariance covariance.csv --max-weight 0.3 --format json
  rbcp solve --prices prices.csv --model dcc-garch --scenarios 100000 --horizon 5

A run that a limit or Ctrl-C ends still prints its best point, and exits with code 4.
"""

from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any

import rbcp
from rbcp.cli import error_bars, inputs, kinds, mandate, methods, models, outputs, progress, sources, terminal
from rbcp.cli.options import Group, Option, Options, present, refuse
from rbcp.errors import NotConvergedError

OUTPUT = Group(
    "output",
    (
        *outputs.OPTIONS,
        outputs.PLOT_CONVERGENCE,
        Option("capital", kinds.positive, "add the amounts to hold for this capital", "AMOUNT", slot="size"),
        Option("risk_appetite", kinds.positive, "add the amounts that carry this much risk", "AMOUNT", slot="size"),
        progress.VERBOSE,
    ),
)
GROUPS = (
    inputs.MARKET,
    mandate.RISK,
    OUTPUT,
    mandate.CONSTRAINTS,
    mandate.SIGNS,
    inputs.READING,
    methods.METHOD,
    error_bars.ERROR_BARS,
    models.SIMULATION,
    sources.CLUSTER,
)


def run(options: Options) -> None:
    # All that is cheap to check comes before the data, which may take minutes to read.
    error_bars.check(options)
    outputs.check(options)
    if not (present(options, ["model", "market", "standard_errors"]) or options.method == "sgd"):
        refuse(options, ["seed"], "has no effect, as nothing is drawn at random")
    methods.settings(options)
    _problem(options)
    with _source(options) as source:
        # Only now is it known which assets the options leave out.
        settings, problem = methods.settings(options), _problem(options) | {"market": source.market}
        try:
            with closing(progress.IterationLog(options)) as log:
                result = rbcp.solve(**problem, **settings, on_iteration=log)
        except NotConvergedError as stopped:
            if stopped.result is not None:
                for note in stopped.result.notes:
                    terminal.warn(note)
                outputs.publish(outputs.Findings(stopped.result, {"Data": source.description}), options)
            raise
        findings = outputs.Findings(result, {"Data": source.description})
        try:
            if options.standard_errors:
                error_bars.add(findings, options, problem)
            if present(options, ["capital", "risk_appetite"]):
                exposures = result.exposures(capital=options.capital, risk=options.risk_appetite)
                findings.columns["exposure"] = findings.entries["exposures"] = exposures
        finally:
            outputs.publish(findings, options)


def _problem(options: Options) -> dict[str, Any]:
    return {
        "measure": mandate.measure(options),
        "budgets": mandate.budgets(options),
        "signs": inputs.by_asset(options.signs, "signs", options),
        "constraints": mandate.constraints(options),
    }


def _source(options: Options) -> AbstractContextManager[sources.Source]:
    if methods.draws_for_itself(options):
        return nullcontext(sources.Source(models.model(options), sources.describe(options)))
    return sources.opened(options)
