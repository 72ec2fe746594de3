"""Groups, loadings, stresses and holdings: how an option gives them, and how their files are read."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rbcp.cli import inputs, kinds, side_files, terminal
from rbcp.cli.options import Options
from rbcp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from rbcp.data.groups import Members

# Fewer than the words for a summary of scenarios, as volatility is a factor and a stress may be the worst or the mean.
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "somme")


def _is_spelt_out(value: Any, folder: Path) -> bool:
    return isinstance(value, str) and "=" in value and not os.path.exists(folder / value.partition("#")[0])


def groups_kind(value: Any, folder: Path) -> Any:
    """A file; ``equity=US,EU;bonds=Govt``; or a table of arrays by group, or of groups by asset."""
    if isinstance(value, dict):
        return {
            key: (kinds.names if isinstance(item, list) else kinds.text)(item, folder) for key, item in value.items()
        }
    if not _is_spelt_out(value, folder):
        return kinds.side_file(value, folder)
    members: dict[str, list[str]] = {}
    for entry in filter(str.strip, value.split(";")):
        group, _, assets = entry.partition("=")
        if not group.strip() or not assets.strip() or "=" in assets:
            raise InputError(f"{entry!r} is not a group. Write 'equity=US,EU;bonds=Govt', in quotes, or name a file.")
        members.setdefault(group.strip(), []).extend(kinds.names(assets, folder))
    return members


def loadings_kind(value: Any, folder: Path) -> Any:
    """A file, or a table of numbers by asset for each factor."""
    return _tables(value, folder) if isinstance(value, dict) else kinds.side_file(value, folder)


def stresses_kind(value: Any, folder: Path) -> Any:
    """A file; ``rates shock: Govt=-6%,Credit=-8%``; or a table of moves by asset for each stress."""
    if _is_spelt_out(value, folder):
        name, colon, _ = value.partition("=")[0].partition(":")
        if not colon or not name.strip():
            raise InputError(f"{value!r} has no name. Write 'rates shock: Govt=-6%,Credit=-8%', or name a file.")
        return {name.strip(): kinds.by_asset(value[len(name) + 1 :], folder)}
    return loadings_kind(value, folder)


def _tables(value: dict[str, Any], folder: Path) -> dict[str, Any]:
    if flat := [name for name, inner in value.items() if not isinstance(inner, dict)]:
        raise InputError(f"the entry for {flat[0]!r} must be numbers by asset, as in {{ SPY = 0.1, TLT = -0.2 }}.")
    return {name: kinds.by_asset(inner, folder) for name, inner in value.items()}


def groups(options: Options) -> Members:
    from rbcp.data.groups import members_of
    from rbcp.tables.groups import read_groups

    if isinstance(source := options.groups, dict):
        return members_of(source)
    key = (kinds.written(source), "groups")
    if key not in options.side_tables:
        options.side_tables[key] = read_groups(source, getattr(source, "part", ""), options.encoding)
    return options.side_tables[key]


def loadings(options: Options) -> pd.DataFrame:
    """Assets by factors. An asset that a problem file leaves out of one factor has no loading on it."""
    import pandas as pd

    if isinstance(options.loadings, dict):
        return pd.DataFrame(options.loadings).fillna(0.0)
    return _by_asset(options, options.loadings)


def stresses(options: Options) -> dict[Any, Any]:
    """The moves of each stress, without those of assets that the options left out of the data."""
    found: dict[Any, Any] = {}
    for given in options.stresses:
        table = given if isinstance(given, dict) else _stress_table(options, given)
        if not isinstance(table, dict):
            _warn_of_gaps(given, table, options)
        for name, moves in table.items():
            if name in found:
                raise InputError(f"Two stresses are named {name!r}. Rename one.")
            found[name] = inputs.of_kept_assets(
                moves if isinstance(moves, dict) else moves.dropna(), "stresses", options
            )
    return found


def _stress_table(options: Options, source: Path | str) -> pd.DataFrame:
    """A stress may be named 2008, so a heading tells the column of names better than its cells do."""
    for heading in ("stress", "scenario") if isinstance(source, Path) and source.is_file() else ():
        with suppress(InputError):
            return _by_asset(options, source, index=heading)
    return _by_asset(options, source)


def _warn_of_gaps(source: Path | str, table: pd.DataFrame, options: Options) -> None:
    """A gap may have been left on purpose, or be the error of a formula."""
    from rbcp.data.assets import listed
    from rbcp.data.groups import present

    names: Any = options.kept
    if gaps := present(table.index[table.isna().any(axis="columns")], names):
        terminal.warn(f"{source}: Where {listed(gaps)} has no number, it does not move. Write 0 if that is meant.")


def amounts(options: Options, value: Any) -> Any:
    """Holdings or a benchmark. Unlike other numbers by asset, they keep the assets that the data has lost."""
    if inputs.is_saved_result(value):
        return inputs.saved_result(value).weights
    return side_files.read(options, value, "weights") if isinstance(value, Path | str) else value


def _by_asset(options: Options, source: Path | str, **settings: Any) -> pd.DataFrame:
    """A table with names along both sides, turned so that the assets are on its rows."""
    import pandas as pd

    from rbcp.data import words
    from rbcp.data.assets import listed
    from rbcp.data.groups import present

    try:
        table = side_files.read(options, source, None, transpose=True, gaps="keep", **settings).T
    except InputError as error:
        # A stress may be named by its date, and then the rows are those of a history.
        if "rows are dates" not in str(error):
            raise
        table = side_files.read(options, source, None, gaps="keep", **settings)
    names: Any = [*options.kept, *options.removed]
    if len(present(table.columns, names)) > len(present(table.index, names)):
        table = table.T
    if isinstance(table.columns, pd.DatetimeIndex):
        # The reader takes a heading such as 2008 for a date.
        table.columns = table.columns.strftime("%Y" if table.columns.is_year_start.all() else "%Y-%m-%d")
    totals = [
        [label for label in side if words.word(label) in _TOTALS and not present([label], names)] for side in table.axes
    ]
    if any(totals):
        terminal.warn(f"{source}: Left out {listed([*totals[0], *totals[1]])}, as a total.")
    return table.drop(index=totals[0], columns=totals[1])
