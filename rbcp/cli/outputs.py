"""What a command prints, and the files that it writes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rbcp
from rbcp.cli import kinds, sources, terminal
from rbcp.cli.options import Option, Options, refuse
from rbcp.cli.wording import in_flags
from rbcp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.results.result import Decomposition, Summary

_PICTURE = kinds.destination(".png", ".svg", ".pdf")
_PLOTS = ("weights", "losses", "convergence")

OPTIONS = (
    terminal.FORMAT,
    Option(
        "output",
        kinds.destination(".json", ".csv", ".tsv", ".xlsx", ".parquet"),
        "also write the result to a .json, .csv, .tsv, .xlsx or .parquet file; repeat for more",
        "FILE",
        repeat=True,
    ),
    Option("report", kinds.destination(".html", ".htm"), "write one self-contained page, with the plots", "FILE.html"),
    Option("title", kinds.text, "the title of that page", "TEXT"),
    Option("plot_weights", _PICTURE, "draw weights, risk shares and budgets, as .png, .svg or .pdf", "FILE"),
    Option("plot_losses", _PICTURE, "draw the distribution of the loss, with its VaR and tail", "FILE"),
    terminal.QUIET,
)
PLOT_CONVERGENCE = Option("plot_convergence", _PICTURE, "draw the bounds closing", "FILE")


@dataclass
class Findings:
    """A result, and what a command adds: ``facts`` for a reader, ``columns`` by asset, and ``entries`` for JSON."""

    result: Decomposition
    facts: dict[str, str]
    standard_errors: pd.Series | None = None
    columns: dict[str, Any] = field(default_factory=dict)
    entries: dict[str, Any] = field(default_factory=dict)

    def frame(self) -> pd.DataFrame:
        frame = self.result.to_frame(self.standard_errors).assign(**self.columns)
        # A table has no exit code, and must not pass for a certified answer once it is on its own.
        status = getattr(self.result, "status", "converged")
        return frame if status == "converged" else frame.assign(status=str(status))

    def summary(self) -> Summary:
        from rbcp.results.result import summary_of

        return summary_of(self.result, self.standard_errors)

    def text(self) -> str:
        from rbcp.results.text import facts_text, text_table

        table, formats, facts, binding, _ = self.summary()
        formats |= {"lower": formats["weight"], "upper": formats["weight"], "exposure": "{:,.2f}"}
        parts = [text_table(table.assign(**self.columns), formats), facts_text(facts | self.facts)]
        if binding is not None:
            parts.append(text_table(binding))
        return "\n\n".join(parts)

    def document(self) -> dict[str, Any]:
        from rbcp.risk.spelling import spell_measure
        from rbcp.saved.document import to_document

        result = self.result
        if isinstance(result, rbcp.Result):
            document = to_document(result)
        else:
            keys = ("weights", "shares", "contributions", "marginal", "risk", "effective_scenarios")
            document = {key: getattr(result, key) for key in keys} | {"measure": spell_measure(result.measure)}
        return document | self.entries | {"warnings": list(terminal.warned)}


def check(options: Options) -> None:
    """Refuse now what could not be made after the work."""
    if options.report is None:
        refuse(options, ["title"], "goes with --report")
    if options.covariance is not None and options.model is None:
        refuse(options, ["plot_losses"], "needs scenarios. To draw some from the covariance, add --model gaussian")


def publish(findings: Findings, options: Options) -> None:
    """Print the findings and write the files. An output that fails does not cost the others."""
    document = cache(findings.document)

    def json_text(folder: Path) -> str:
        return terminal.json_text(document() | {"data": sources.record(options, folder)})

    jobs: list[Callable[[], object]] = [partial(_print, findings, options.format, json_text)]
    jobs += [partial(_write, findings, path, json_text) for path in options.output]
    if options.report is not None:
        jobs.append(partial(_report, findings, options))
    for kind in _PLOTS:
        if (path := getattr(options, f"plot_{kind}", None)) is not None:
            plot: Any = findings.result.plot
            jobs.append(partial(plot, kind, path, standard_errors=findings.standard_errors))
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
    import pandas as pd

    from rbcp.results.sheets import write_table
    from rbcp.support.atomic_write import atomic_write

    if path.suffix.lower() == ".json":
        with atomic_write(path, text=True) as file:
            file.write(json_text(path.parent))
    else:
        summary = pd.Series(findings.summary().facts | _remarks(findings), name="value").to_frame()
        write_table({"weights": findings.frame(), "summary": summary}, path)


def _report(findings: Findings, options: Options) -> None:
    # The page has no column for the intervals, so the line about them would describe nothing.
    facts = {
        label: text for label, text in _remarks(findings, findings.summary().notes).items() if label != "Intervals"
    }
    findings.result.report(options.report, title=options.title, standard_errors=findings.standard_errors, facts=facts)


def _remarks(findings: Findings, shown: tuple[str, ...] = ()) -> dict[str, str]:
    """The facts, and the warnings: whoever is sent a file has not seen the terminal."""
    warnings = [warning for warning in terminal.warned if warning not in map(in_flags, shown)]
    return findings.facts | {f"Warning {number}": text for number, text in enumerate(warnings, start=1)}
