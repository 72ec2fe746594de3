"""The options that name data files and say how to read them."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import rbcp
from rbcp.cli import kinds, side_files, terminal
from rbcp.cli.options import Group, Option, Options, present, refuse
from rbcp.cli.reading import READING as READING
from rbcp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.data.moments import Moments
    from rbcp.data.scenarios import Scenarios
    from rbcp.saved.document import SavedResult

DATA = ("returns", "losses", "prices", "covariance")
NO_DATA = "Name the data, and say what it is: --returns FILE, --losses FILE, --prices FILE or --covariance FILE."
IDLE_DOF = "describes a Student t law: it goes with --covariance or --model student-t"

# One file, standard input, a folder, or files to join.
Data: TypeAlias = Path | str | list[Path | str]
# A folder of Parquet files past this size is streamed or refused, and never loaded to find out what else it may be.
_LOADED_BYTES = 256_000_000


def _sources(value: Any, folder: Path) -> Data:
    files = [kinds.source(item, folder) for item in (value if isinstance(value, list) else [value])]
    if not files:
        raise InputError("name at least one file.")
    return files if len(files) > 1 else files[0]


def data_option(name: str, meaning: str) -> Option:
    """Returns, losses or prices, whose flag may be repeated with a file for each asset."""
    return Option(name, _sources, meaning, "FILE", slot="data", several=True)


MARKET = Group(
    "data (CSV, a workbook, Parquet, .npy, .npz, Zarr, - for standard input; a folder or repeated flag joins files)",
    (
        data_option("returns", "scenarios in rows, assets in columns; a gain is positive"),
        data_option("losses", "the same, but a loss is positive"),
        data_option("prices", "a history of prices; each step is one scenario"),
        Option("covariance", kinds.source, "the covariance of the returns", "FILE", slot="data"),
        Option("mean", kinds.by_asset, "the expected returns that go with --covariance", "BY-ASSET"),
        Option("dof", kinds.number, "the degrees of freedom of a Student t market or model", "NUMBER"),
        Option("probabilities", kinds.side_file, "the probability of each scenario; by default they are equal", "FILE"),
        Option("names", kinds.names, "names for the columns of a file that has none", "A,B,..."),
    ),
)

READING_KEYS = tuple(option.name for option in READING.options)


def table(options: Options, source: Data, kind: Any, **overrides: Any) -> pd.DataFrame:
    """The main data file."""
    frame = rbcp.read_table(source, kind, **present(options, READING_KEYS) | overrides)
    options.removed, options.kept = frame.attrs.get("removed", ()), frame.columns
    return frame


def history(options: Options, source: Data, kind: str) -> pd.DataFrame:
    """The data of a backtest. Empty cells before a listing and after it mean something, so they stay."""
    carried = options.gaps == "carry-forward" and kind == "prices"
    return table(options, source, kind, gaps="carry-inside" if carried else options.gaps or "keep")


def source_name(source: Data) -> str:
    if isinstance(source, list):
        return ", ".join(map(source_name, source[:3])) + f" and {len(source) - 3} more" * (len(source) > 3)
    return source.name or source.resolve().name if isinstance(source, Path) else "standard input"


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


def data_file(options: Options) -> tuple[str, Data]:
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


def _streamed(options: Options, kind: str, source: Data) -> Any:
    """A large binary file or a data set, to be read block by block; None for anything else."""
    from rbcp.data import words
    from rbcp.data.stores.files import Percentages, is_streamed, is_zarr, open_streamed

    if not isinstance(source, Path) or not is_streamed(source):
        return None
    repairs = [key for key in READING_KEYS if key not in ("columns", "percent", *side_files.LOCALE)]
    if not is_zarr(source) and (kind == "prices" or present(options, repairs)):
        return None
    refuse(options, repairs, "cannot be applied to a Zarr store. Only --columns and --percent can")
    if kind == "prices":
        refuse(options, ["percent"], "is for returns in percent. Leave it out")
    # A file for each asset is no data set: its files differ in their columns, or all have the same few fields.
    size = sum(file.stat().st_size for file in source.rglob("*") if file.is_file())
    joinable = source.is_dir() and not is_zarr(source) and size < _LOADED_BYTES
    try:
        data = open_streamed(source, columns=options.columns)
    except InputError:
        if joinable:
            return None
        raise
    fields = data.columns is not None and len(set(map(words.word, data.columns)) & words.FIELDS) > 2
    if joinable and not options.columns and (data.shape[1] == 1 or fields):
        return None
    if options.columns:
        # The columns that were not asked for need not be readable.
        with suppress(InputError):
            whole, kept = open_streamed(source).columns, data.columns
            if whole is not None and kept is not None:
                options.removed, options.kept = whole[~whole.isin(kept)].tolist(), kept
    return Percentages(data) if options.percent else data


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
