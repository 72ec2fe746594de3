"""Recheck a saved result against its data.

  rbcp verify result.json
  rbcp verify result.json --prices copy-of-the-prices.parquet

Without data options, it reads the data that the result names. It recomputes the upper bound from the
saved weights and proves a new lower bound, so it takes none of the saved figures on trust.

Exit codes: 0 verified, 2 the data is not the result's, 4 a claim of the result does not hold.
"""

from pathlib import Path
from typing import Any

import rbcp
from rbcp.cli import inputs, kinds, progress, sources, terminal
from rbcp.cli.options import Group, Option, Options, by_name, complete, present
from rbcp.errors import InputError, NotConvergedError

_RESULT = Option("result", kinds.source, "what rbcp solve saved", "RESULT.json", required=True, positional=True)
GROUPS = (Group("result", (_RESULT, terminal.FORMAT, terminal.QUIET)), *sources.GROUPS)


def run(options: Options) -> None:
    from rbcp.results.sheets import csv_text
    from rbcp.results.text import text_table
    from rbcp.saved.document import document_of

    result = inputs.saved_result(options.result)
    if not present(options, [*inputs.DATA, "market"]):
        recorded = _recorded(document_of(result).get("data"), Path(options.result).parent)
        options = complete(GROUPS, recorded, present(options, by_name(GROUPS)))
    with sources.opened(options) as source, progress.stage("proving a new lower bound", options):
        verification = rbcp.verify(result, source.market)
    checks = verification.to_frame()
    if options.format == "json":
        keys = ("verified", "gap", "lower_bound", "upper_bound", "failures")
        terminal.emit(terminal.json_text({key: getattr(verification, key) for key in keys}))
    elif options.format == "csv":
        terminal.emit(csv_text(checks))
    else:
        verdict = "Verified" if verification else "NOT verified"
        table = text_table(checks.assign(holds=checks["holds"].map({True: "yes", False: "NO"})))
        terminal.emit(f"{table}\n\n{verdict} against the data: {source.description}.")
    if not verification:
        raise NotConvergedError(f"The result does not hold: {'; '.join(verification.failures)}. Solve again.")


def _recorded(data: Any, folder: Path) -> dict[str, Any]:
    """The data options in a result. It cannot name a cluster or an output: those are the reader's to choose."""
    advice = "Name the data as you did for the solve, as in --prices FILE."
    known = by_name(sources.DATA_GROUPS)
    if not isinstance(data, dict) or not data.keys() <= known.keys():
        raise InputError(f"The result does not say where its data is. {advice}")
    try:
        return {name: known[name].convert(value, folder, f"The result's {name!r}") for name, value in data.items()}
    except InputError as exc:
        raise InputError(f"{exc} {advice}") from exc
