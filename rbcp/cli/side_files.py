"""The small files beside the data: budgets, weights, means, probabilities and the like."""

from __future__ import annotations

import shlex
import warnings
from pathlib import Path
from typing import Any

import rbcp
from rbcp.cli import kinds, terminal, wording
from rbcp.cli.options import Options, by_name, present
from rbcp.cli.reading import READING
from rbcp.errors import InputError

# These describe the user's locale, so they hold for the small files too. The others describe the main table.
LOCALE = ("encoding", "decimal", "date_format")
# These hold for another column of the main table's own file.
_OF_THE_FILE = ("table", "header", "delimiter", "missing")
_WITH_SHEETS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".npz")
_OPTIONS = by_name([READING])


def read(options: Options, source: Path | str, kind: str | None, **settings: Any) -> Any:
    """The table that ``FILE``, ``FILE#SHEET``, ``FILE#COLUMN`` or ``FILE#SHEET#COLUMN`` names. It is read once.

    Any option of reading may follow, as in ``FILE#header=2``.
    """
    key = (kinds.written(source), kind)
    if key not in options.side_tables:
        shared = present(options, LOCALE)
        data = kinds.files(list(present(options, ("returns", "losses", "prices")).values()))
        if isinstance(source, Path) and any(isinstance(file, Path) and file.samefile(source) for file in data):
            shared |= present(options, (*_OF_THE_FILE, "percent") if kind in (None, "returns") else _OF_THE_FILE)
        options.side_tables[key] = _part(source, kind, shared | settings)
    return options.side_tables[key]


def _split(source: Path | str) -> tuple[str, dict[str, str]]:
    """What follows the name of a file: the sheet and column, and the options as they were written."""
    names, own = [], {}
    for piece in source.part.split("#") if isinstance(source, kinds.Part) else ():
        key, equals, value = piece.partition("=")
        if equals and key.replace("-", "_") in _OPTIONS:
            own[key.replace("-", "_")] = value
        else:
            names.append(piece)
    return "#".join(names), own


def _part(source: Path | str, kind: str | None, settings: dict[str, Any]) -> Any:
    part, own = _split(source)
    for key, text in own.items():
        value = {"true": True, "false": False}.get(text.lower(), text) if _OPTIONS[key].kind is kinds.flag else text
        settings[key] = _OPTIONS[key].convert(value, Path(), f"{source}#{key}")
    if not part:
        return _advised(source, kind, settings)
    if Path(source).suffix.lower() not in _WITH_SHEETS:
        return _advised(source, kind, settings | {"field": part})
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
    """The reader advises flags, which would go to the main table. This file takes them after its name."""
    part, own = _split(source)

    def advice(flag: str, value: str | None) -> str | None:
        key, names, stated = flag[2:].replace("-", "_"), [part], own
        value = value and shlex.split(value)[0]
        if key not in _OPTIONS or not isinstance(source, Path):
            return None
        if key == "sheet":
            names = [value or "SHEET"]
        elif key == "field":
            names = [settings.get("sheet") or "", "COLUMN"]
        else:
            stated = own | {key: value or ("true" if _OPTIONS[key].kind is kinds.flag else "...")}
        return shlex.quote("#".join([str(source), *filter(None, names), *map("=".join, stated.items())]))

    with warnings.catch_warnings(record=True) as notes:
        try:
            detect = "decimal" in settings and "decimal" not in own
            table = _with_any_decimal(source, kind, settings) if detect else rbcp.read_table(source, kind, **settings)
        except InputError as error:
            raise InputError(wording.redirected(str(error), advice)) from error
    for note in notes:
        terminal.warn(wording.redirected(str(note.message), advice))
    return table


def _with_any_decimal(source: Path | str, kind: str | None, settings: dict[str, Any]) -> Any:
    """The file may have been saved by another program than the data, with another decimal mark."""
    if not (isinstance(source, Path) and source.is_file()):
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
