"""Find the portfolio in which each asset carries its budgeted share of the risk.

  rbcp solve --prices prices.csv
  rbcp solve --returns returns.xlsx --risk evar:0.99 --budgets SPY=2,TLT=1 --report report.html
  rbcp solve --covariance covariance.csv --max-weight 0.3 --format json
  rbcp solve --prices prices.csv --groups classes.csv --group-budgets equity=60,bonds=40 --holdings book.csv
  rbcp solve --prices prices.csv --model dcc-garch --scenarios 100000 --horizon 5

A run that a limit or Ctrl-C ends still prints its best point, and exits with code 4.
"""

from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any

import rbcp
from rbcp.cli import book, error_bars, inputs, mandate, methods, models, outputs, progress, sources, terminal, turnover
from rbcp.cli.options import Group, Options, present, refuse
from rbcp.errors import InputError, NotConvergedError

OUTPUT = Group(
    "output",
    (
        *outputs.OPTIONS,
        outputs.PLOT_CONVERGENCE,
        *outputs.SPLITS,
        progress.VERBOSE,
    ),
)
GROUPS = (
    inputs.MARKET,
    mandate.RISK,
    OUTPUT,
    Group(mandate.BUDGETS.title, (*mandate.BUDGETS.options, book.FACTOR_RETURNS)),
    mandate.CONSTRAINTS,
    mandate.TRADING,
    mandate.SIGNS,
    mandate.FORM,
    book.ORDERS,
    book.STRESSES,
    inputs.READING,
    methods.METHOD,
    error_bars.ERROR_BARS,
    models.SIMULATION,
    sources.CLUSTER,
)


def run(options: Options) -> None:
    from rbcp.results.result import market_of

    # All that is cheap to check comes before the data, which may take minutes to read.
    error_bars.check(options)
    outputs.check(options)
    book.check(options)
    if not (present(options, ["model", "market", "standard_errors"]) or options.method == "sgd"):
        refuse(options, ["seed"], "has no effect, as nothing is drawn at random")
    methods.settings(options)
    _problem(options, None)
    with _source(options) as source:
        # Only now is it known which assets the options leave out.
        loadings = book.loadings(options, source.market)
        settings, problem = methods.settings(options), _problem(options, source.market, loadings)
        book.check_period(options, source.market)
        problem, multiple = turnover.at_leverage(problem, settings, options)
        try:
            with closing(progress.IterationLog(options)) as log:
                result = rbcp.solve(**problem, **settings, on_iteration=log)
        except NotConvergedError as stopped:
            if stopped.result is not None:
                for note in stopped.result.notes:
                    terminal.warn(note)
                # Nobody should trade on a run that did not finish.
                findings = outputs.Findings(stopped.result, {"Data": source.description})
                book.add_splits(findings, options, loadings)
                outputs.publish(findings, options)
            raise
        # Stochastic gradients are judged on a sample of their own.
        book.mark_period(options, market_of(result), source.market)
        findings = outputs.Findings(result, {"Data": source.description})
        if multiple != 1:
            cap = f"{options.max_turnover:.2%} of capital, or {options.max_turnover / multiple:.2%} of the weights"
            findings.facts["Cap on turnover"] = f"{cap}, as they are held {multiple:.2f} times"
        try:
            book.add_splits(findings, options, loadings)
            if options.standard_errors:
                error_bars.add(findings, options, problem)
            book.add_orders(findings, options)
        finally:
            outputs.publish(findings, options)


def _problem(options: Options, market: Any, loadings: Any = None) -> dict[str, Any]:
    """The arguments of ``solve``. Without a market, it only checks what it can."""
    unknown = market is None and (options.factor_returns or options.loadings) and options.factor_budgets
    return mandate.form(options) | {
        "market": market,
        "measure": mandate.measure(options),
        "budgets": None if unknown else mandate.budgets(options, loadings),
        "signs": mandate.signs(options),
        "constraints": mandate.constraints(options, book.turnover_base(options, market)),
    }


def _source(options: Options) -> AbstractContextManager[sources.Source]:
    if methods.draws_for_itself(options):
        if options.stresses:
            raise InputError("--stresses needs scenarios at hand, but --method sgd draws its own. Leave out --method.")
        refuse(options, ["stress_probability"], "goes with --stresses")
        return nullcontext(sources.Source(models.model(options), sources.describe(options)))
    return book.opened(options)
