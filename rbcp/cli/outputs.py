"""What a command prints, and the files that it writes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rbcp
from rbcp.cli import kinds, sources, terminal
from rbcp.cli.options import Option, Options, present, refuse
from rbcp.cli.wording import in_flags
from rbcp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.results.decomposition import Decomposition, Display

_PICTURE = kinds.destination(".png", ".svg", ".pdf")
_PLOTS = ("weights", "groups", "factors", "losses", "convergence")

REPORT = (
    Option("report", kinds.destination(".html", ".htm"), "write one self-contained page, with the plots", "FILE.html"),
    Option("title", kinds.text, "the title of that page", "TEXT"),
)
OPTIONS = (
    terminal.FORMAT,
    Option(
        "output",
        kinds.destination(".json", ".csv", ".tsv", ".xlsx", ".parquet"),
        "also write the result to a .json, .csv, .tsv, .xlsx or .parquet file; repeat for more",
        "FILE",
        repeat=True,
    ),
    *REPORT,
    Option("plot_weights", _PICTURE, "draw weights, risk shares and budgets, as .png, .svg or .pdf", "FILE"),
    Option("plot_losses", _PICTURE, "draw the distribution of the loss, with its VaR and tail", "FILE"),
    terminal.QUIET,
)
SPLITS = (
    Option("plot_groups", _PICTURE, "draw weights and risk shares by --groups", "FILE"),
    Option("plot_factors", _PICTURE, "draw exposures and risk shares by factor", "FILE"),
    Option("tail", kinds.count, "list this many of the scenarios that carry most risk; a report has 10", "N"),
)
PLOT_CONVERGENCE = Option("plot_convergence", _PICTURE, "draw the bounds closing", "FILE")


@dataclass
class Findings:
    """A result, and what a command adds: ``facts`` for a reader, ``columns`` by asset, and ``entries`` for JSON.

    ``asked`` has the arguments of what is derived from the result, and ``derived`` that itself, by the same keys.
    """

    result: Decomposition
    facts: dict[str, str]
    standard_errors: pd.Series | None = None
    columns: dict[str, Any] = field(default_factory=dict)
    entries: dict[str, Any] = field(default_factory=dict)
    asked: dict[str, Any] = field(default_factory=dict)
    derived: dict[str, Any] = field(default_factory=dict)

    def frame(self) -> pd.DataFrame:
        return self.marked(self.result.to_frame(self.standard_errors).assign(**self.columns))

    def marked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table has no exit code, and must not pass for a certified answer once it is on its own."""
        status = getattr(self.result, "status", "converged")
        return frame if status == "converged" else frame.assign(status=str(status))

    def display(self, facts: dict[str, str] | None = None) -> Display:
        from rbcp.results.decomposition import Display, Views

        groups, loadings, tail = map(self.asked.get, ("by_group", "by_factor", "tail"))
        trades = self.derived.get("trades")
        views = Views(self.standard_errors, groups, loadings, trades, tail, self.columns, facts or self.facts)
        return Display(self.result, views)

    def text(self) -> str:
        from rbcp.results.sections import as_text

        # The notes have gone to standard error, as warnings.
        return as_text(replace(section, notes=()) for section in self.display().sections())

    def sheets(self) -> dict[str, pd.DataFrame]:
        """The weights come first, as a format without sheets takes no more."""
        import pandas as pd

        facts = {label: text for section in self.display().sections() for label, text in section.facts.items()}
        summary = pd.Series(facts | self.remarks(), name="value").to_frame()
        tables = {name: self.marked(table) for name, table in self.derived.items() if isinstance(table, pd.DataFrame)}
        return {"weights": self.frame(), "summary": summary} | tables

    def remarks(self, shown: Sequence[str] = ()) -> dict[str, str]:
        """The facts, and the warnings: whoever is sent a file has not seen the terminal."""
        warnings = [warning for warning in terminal.warned if warning not in map(in_flags, shown)]
        return self.facts | {f"Warning {number}": text for number, text in enumerate(warnings, start=1)}

    def document(self) -> dict[str, Any]:
        from rbcp.risk.spelling import spell_measure
        from rbcp.saved import derived
        from rbcp.saved.document import to_document, value_at_risk_of

        result = self.result
        if isinstance(result, rbcp.Result):
            document = to_document(result)
        else:
            keys = ("weights", "shares", "contributions", "marginal", "risk", "effective_scenarios")
            document = {key: getattr(result, key) for key in keys} | {"measure": spell_measure(result.measure)}
            document["value_at_risk"] = value_at_risk_of(result)
        return document | derived.encode(self.asked, self.derived) | self.entries | {"warnings": list(terminal.warned)}


def check(options: Options) -> None:
    """Refuse now what could not be made after the work."""
    if options.report is None:
        refuse(options, ["title"], "goes with --report")
    if options.covariance is not None and options.model is None:
        advice = "To draw some from the covariance, add --model gaussian"
        refuse(options, ["plot_losses", "tail"], f"needs scenarios. {advice}")
    if options.groups is None:
        refuse(options, ["plot_groups"], "goes with --groups")
    if not present(options, ["loadings", "factor_returns"]):
        refuse(options, ["plot_factors"], "goes with --loadings or --factor-returns")


def publish(findings: Findings, options: Options) -> None:
    """Print the findings and write the files. An output that fails does not cost the others."""
    document = cache(findings.document)

    def json_text(folder: Path) -> str:
        return terminal.json_text(document() | {"data": sources.record(options, folder)})

    jobs: list[Callable[[], object]] = [partial(_print, findings, options.format, json_text)]
    jobs += [partial(_write, findings, path, json_text) for path in options.output]
    if "trades" in findings.derived and options.trades is not None:
        jobs.append(partial(_write_trades, findings, options.trades))
    if options.report is not None:
        jobs.append(partial(_report, findings, options))
    for kind in _PLOTS:
        if (path := getattr(options, f"plot_{kind}", None)) is not None:
            plot: Any = findings.result.plot
            splits = {"groups": findings.asked.get("by_group"), "loadings": findings.asked.get("by_factor")}
            jobs.append(partial(plot, kind, path, standard_errors=findings.standard_errors, **splits))
    failures = []
    for job in jobs:
        try:
            job()
        except (InputError, OSError) as error:
            failures.append(error)
    for failure in failures[:-1]:
        terminal.note(f"rbcp: error: {failure}")
    if failures:
        raise failures[-1]


def _print(findings: Findings, form: str, json_text: Callable[[Path], str]) -> None:
    from rbcp.results.sheets import csv_text

    if form == "json":
        terminal.emit(json_text(Path()))
    else:
        terminal.emit(csv_text(findings.frame()) if form == "csv" else findings.text())


def _write(findings: Findings, path: Path, json_text: Callable[[Path], str]) -> None:
    from rbcp.results.sheets import write_table
    from rbcp.support.atomic_write import atomic_write

    if path.suffix.lower() == ".json":
        with atomic_write(path, text=True) as file:
            file.write(json_text(path.parent))
    else:
        write_table(findings.sheets(), path)


def _write_trades(findings: Findings, path: Path) -> None:
    from rbcp.results.sheets import write_table

    sheets = findings.sheets()
    write_table({name: sheets[name] for name in ("trades", "summary")}, path)


def _report(findings: Findings, options: Options) -> None:
    shown = [note for section in findings.display().sections() for note in section.notes]
    findings.display(findings.remarks(shown)).page(options.title, options.report)
