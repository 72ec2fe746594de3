"""The options that name data files and say how to read them."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rbcp
from rbcp.cli import kinds, side_files, terminal
from rbcp.cli.options import Group, Option, Options, present, refuse
from rbcp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.data.moments import Moments
    from rbcp.data.scenarios import Scenarios
    from rbcp.saved.document import SavedResult

DATA = ("returns", "losses", "prices", "covariance")
NO_DATA = "Name the data, and say what it is: --returns FILE, --losses FILE, --prices FILE or --covariance FILE."
IDLE_DOF = "describes a Student t law: it goes with --covariance or --model student-t"

MARKET = Group(
    "data (CSV, TSV, gzip, xlsx, Parquet, .npy, .npz, Zarr, or - for standard input)",
    (
        Option(
            "returns", kinds.source, "scenarios in rows, assets in columns; a gain is positive", "FILE", slot="data"
        ),
        Option("losses", kinds.source, "the same, but a loss is positive", "FILE", slot="data"),
        Option("prices", kinds.source, "a history of prices; each step is one scenario", "FILE", slot="data"),
        Option("covariance", kinds.source, "the covariance of the returns", "FILE", slot="data"),
        Option("mean", kinds.by_asset, "the expected returns that go with --covariance", "BY-ASSET"),
        Option("dof", kinds.number, "the degrees of freedom of a Student t market or model", "NUMBER"),
        Option("probabilities", kinds.side_file, "the probability of each scenario; by default they are equal", "FILE"),
        Option("names", kinds.names, "names for the columns of a file that has none", "A,B,..."),
    ),
)

READING = Group(
    "reading a file",
    (
        Option("sheet", kinds.text, "the sheet of a workbook, or the array of an .npz file", "NAME"),
        Option("columns", kinds.names, "take only these assets", "A,B,..."),
        Option("exclude", kinds.names, "leave out these columns", "A,B,..."),
        Option("since", kinds.text, "the first date to take: 2020, 2020-03 or 2020-03-31", "DATE"),
        Option("until", kinds.text, "the last date to take", "DATE"),
        Option("field", kinds.text, "the field of a download that has several, such as 'Adj Close'", "NAME"),
        Option("transpose", kinds.flag, "the file has its assets in rows"),
        Option(
            "gaps",
            kinds.text,
            "what to do about missing values; by default they are refused",
            choices=("refuse", "drop-rows", "drop-assets", "carry-forward"),
        ),
        Option("log_returns", kinds.flag, "the file holds log returns"),
        Option("encoding", kinds.text, "the code page of a text file, such as cp1250", "NAME"),
        Option("delimiter", kinds.text, "what separates the cells, such as ';' or tab", "TEXT"),
        Option("decimal", kinds.text, "the decimal mark", choices=(".", ",")),
        Option("date_format", kinds.text, "day-first, month-first, or a pattern such as %d.%m.%Y", "FORMAT"),
        Option("header", kinds.integer, "the line that has the names, from 1; 0 for none", "LINE"),
        Option("index", kinds.text, "the column that labels the rows, by name or from 1; or none", "COLUMN"),
    ),
)

READING_KEYS = tuple(option.name for option in READING.options)


def table(options: Options, source: Path | str, kind: Any, **overrides: Any) -> pd.DataFrame:
    """The main data file."""
    frame = rbcp.read_table(source, kind, **present(options, READING_KEYS) | overrides)
    options.removed, options.kept = frame.attrs.get("removed", ()), frame.columns
    return frame


def by_asset(value: Any, what: str, options: Options) -> Any:
    """Numbers by asset as the library takes them. A file is read; a saved result gives its weights or budgets."""
    if is_saved_result(value):
        result = saved_result(value)
        value = result.budgets if what == "budgets" else result.weights
    elif isinstance(value, Path | str):
        value = side_files.read(options, value, what if what in ("budgets", "mean") else "weights")
    return of_kept_assets(value, what, options)


def of_kept_assets(value: Any, what: str, options: Options) -> Any:
    """Numbers by name, without those of the assets that the options removed. Numbers by position stay."""
    import pandas as pd

    if isinstance(value, dict):
        gone = left_out(value, what, options)
        return {name: number for name, number in value.items() if name not in gone}
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        return value.drop(left_out(value.index, what, options))
    return value


def left_out(names: Iterable[Hashable], what: str, options: Options) -> list[Hashable]:
    """Those of these assets that the options removed from the data, with a note. A misspelt one is not among them."""
    from rbcp.data.assets import listed, unlisted

    if not options.removed or getattr(options, "names", None):
        return []
    if gone := unlisted(names, options.removed, options.kept):
        terminal.warn(f"Left {listed(gone)} out of the {what}, as out of the data.")
    return gone


def is_saved_result(value: Any) -> bool:
    return isinstance(value, Path) and value.suffix.lower() == ".json"


def saved_result(source: Path | str) -> SavedResult:
    from rbcp.saved.document import load_result, parse_result

    return load_result(source) if isinstance(source, Path) else parse_result(sys.stdin.buffer.read(), "Standard input")


def data_file(options: Options) -> tuple[str, Path | str]:
    """What the numbers are, and where."""
    for kind, source in present(options, DATA).items():
        return kind, source
    raise InputError(NO_DATA)


def market(options: Options) -> Scenarios | Moments:
    """The market in the user's files."""
    if data_file(options)[0] == "covariance":
        return moments(options)
    refuse(options, ["dof"], IDLE_DOF)
    return rbcp.Scenarios(**scenario_arguments(options))


def moments(options: Options) -> Moments:
    refuse(options, ["probabilities"], "goes with scenarios, not with --covariance")
    covariance = table(options, options.covariance, "covariance")
    mean = by_asset(options.mean, "mean", options)
    return rbcp.Moments(covariance=covariance, mean=mean, names=options.names, dof=options.dof)


def scenario_arguments(options: Options) -> dict[str, Any]:
    """The arguments of ``Scenarios``."""
    refuse(options, ["mean"], "goes with --covariance; scenarios have their own mean")
    kind, source = data_file(options)
    data = _streamed(options, kind, source)
    reordered = False
    if data is None:
        data = table(options, source, kind)
        reordered = data.attrs.get("reordered", False)
    return {kind: data, "names": options.names, "probabilities": _probabilities(options, reordered)}


def _streamed(options: Options, kind: str, source: Path | str) -> Any:
    """A large binary file or a data set, to be read block by block; None for anything else."""
    from rbcp.data.stores.files import is_streamed, open_streamed

    if not isinstance(source, Path) or not is_streamed(source):
        return None
    repairs = [key for key in READING_KEYS if key not in ("columns", *side_files.LOCALE)]
    if source.is_file() and (kind == "prices" or present(options, repairs)):
        return None
    refuse(options, repairs, "cannot be applied to a data set that is streamed. Only --columns can")
    data = open_streamed(source, columns=options.columns)
    if options.columns:
        # The columns that were not asked for need not be readable.
        with suppress(InputError):
            whole, kept = open_streamed(source).columns, data.columns
            if whole is not None and kept is not None:
                options.removed, options.kept = whole[~whole.isin(kept)].tolist(), kept
    return data


def _probabilities(options: Options, reordered: bool) -> Any:
    import pandas as pd

    if options.probabilities is None:
        return None
    probabilities = side_files.read(options, options.probabilities, "probabilities")
    if reordered and not isinstance(probabilities.index, pd.DatetimeIndex):
        raise InputError(
            "The scenarios were put in order of date, but the probabilities have no dates, so the two cannot be "
            "matched. Add the column of dates to the file of probabilities."
        )
    return probabilities
