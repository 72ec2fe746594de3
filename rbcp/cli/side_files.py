"""The small files beside the data: budgets, weights, means, probabilities and the like."""

from __future__ import annotations

import shlex
import warnings
from pathlib import Path
from typing import Any

import rbcp
from rbcp.cli import kinds, terminal, wording
from rbcp.cli.options import Options, present
from rbcp.errors import InputError

# These describe the user's locale, so they hold for the small files too. The others describe the main table.
LOCALE = ("encoding", "decimal", "date_format")
_WITH_SHEETS = (".xlsx", ".xlsm", ".npz")


def read(options: Options, source: Path | str, kind: str | None, **settings: Any) -> Any:
    """The table that ``FILE``, ``FILE#SHEET``, ``FILE#COLUMN`` or ``FILE#SHEET#COLUMN`` names. It is read once."""
    key = (kinds.written(source), kind)
    if key not in options.side_tables:
        options.side_tables[key] = _part(source, kind, present(options, LOCALE) | settings)
    return options.side_tables[key]


def _part(source: Path | str, kind: str | None, settings: dict[str, Any]) -> Any:
    part = source.part if isinstance(source, kinds.Part) else ""
    if not part or Path(source).suffix.lower() not in _WITH_SHEETS:
        return _advised(source, kind, settings | {"field": part or None})
    sheet, _, column = part.partition("#")
    try:
        return _advised(source, kind, settings | {"sheet": sheet or None, "field": column or None})
    except InputError as error:
        if column or not str(error).startswith(f"{source}: It has no sheet "):
            raise
        try:
            return _advised(source, kind, settings | {"field": part})
        except InputError:
            raise error from None


def _advised(source: Path | str, kind: str | None, settings: dict[str, Any]) -> Any:
    """The reader advises --sheet and --field, which are for the main table."""

    def advice(flag: str, value: str | None) -> str | None:
        if flag == "--sheet":
            return shlex.quote(f"{source}#{shlex.split(value)[0] if value else 'SHEET'}")
        if flag == "--field" and isinstance(source, Path):
            return shlex.quote("#".join(filter(None, [str(source), settings.get("sheet"), "COLUMN"])))
        return None

    with warnings.catch_warnings(record=True) as notes:
        try:
            table = _with_any_decimal(source, kind, settings)
        except InputError as error:
            raise InputError(wording.redirected(str(error), advice)) from error
    for note in notes:
        terminal.warn(wording.redirected(str(note.message), advice))
    return table


def _with_any_decimal(source: Path | str, kind: str | None, settings: dict[str, Any]) -> Any:
    """The file may have been saved by another program than the data, with another decimal mark."""
    if "decimal" not in settings or not (isinstance(source, Path) and source.is_file()):
        return rbcp.read_table(source, kind, **settings)
    try:
        detected = rbcp.read_table(source, kind, **{key: settings[key] for key in settings if key != "decimal"})
    except InputError:
        return rbcp.read_table(source, kind, **settings)
    try:
        stated = rbcp.read_table(source, kind, **settings)
    except InputError:
        return detected
    if not stated.equals(detected):
        raise InputError(
            f"{source}: Its numbers read one way with --decimal {settings['decimal']} and another way by themselves. "
            "Write them with that decimal mark, and without thousands separators."
        )
    return stated
