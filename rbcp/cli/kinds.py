"""The kinds of value that an option takes.

Each turns the text of a flag, or a value of a problem file, into what a command uses. Relative paths
start at ``folder``.
"""

import csv
import datetime
import math
import os
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias

from rbcp.errors import InputError

Kind: TypeAlias = Callable[[Any, Path], Any]

STANDARD_INPUT = "-"


class Destination(type(Path())):  # type: ignore[misc]  # Path itself takes subclasses only from Python 3.12.
    """A path that will be written to."""


class Part(type(Path())):  # type: ignore[misc]
    """A file that was written ``FILE#part``, to name a sheet or a column of it."""

    part = ""


def written(file: Path | str, path: str | None = None) -> str:
    """A file as the user writes it, perhaps under another ``path``."""
    return (path or str(file)) + (f"#{file.part}" if isinstance(file, Part) else "")


def files(value: Any) -> list[Path | str]:
    """The files within the converted value of an option."""
    if isinstance(value, list | tuple):
        return [file for item in value for file in files(item)]
    return [value] if isinstance(value, Path) or value is STANDARD_INPUT else []


def text(value: Any, folder: Path) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime.date):
        raise InputError(f"{value!r} must be text.")
    return str(value)


def flag(value: Any, folder: Path) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{value!r} must be true or false, without quotes.")
    return value


def number(value: Any, folder: Path) -> float:
    """A number; ``5%`` is 0.05."""
    parsed = _number(value)
    if parsed is None:
        raise InputError(f"{value!r} is not a number. Write it as 0.05, 5e-2 or 5%.")
    return parsed


def positive(value: Any, folder: Path) -> float:
    if not 0 < (parsed := number(value, folder)) < math.inf:
        raise InputError(f"{parsed:g} must be a positive number.")
    return parsed


def integer(value: Any, folder: Path) -> int:
    """A whole number; ``1e6`` and ``1_000_000`` are too."""
    if not isinstance(value, bool) and str(value).isdecimal():
        return int(value)
    parsed = _number(value)
    if parsed is None or not parsed.is_integer():
        raise InputError(f"{value!r} is not a whole number. Write it as 1000000 or 1e6.")
    return int(parsed)


def count(value: Any, folder: Path) -> int:
    """A whole number from 1 up."""
    if (parsed := integer(value, folder)) < 1:
        raise InputError(f"{parsed} must be at least 1.")
    return parsed


def names(value: Any, folder: Path) -> list[str]:
    """``SPY,TLT``, where a name with a comma stands in double quotes; or an array."""
    items = [text(item, folder) for item in value] if isinstance(value, list) else _split(text(value, folder))
    if not items:
        raise InputError("give at least one name.")
    return items


def source(value: Any, folder: Path) -> Path | str:
    """A file to read, or ``-`` for standard input."""
    if value == STANDARD_INPUT:
        return STANDARD_INPUT
    path = _path(value, folder)
    if not os.path.exists(path):
        raise InputError(f"there is no file {str(path)!r}.")
    return path


def side_file(value: Any, folder: Path) -> Path | str:
    """A ``source``, or a part of one."""
    return _part(value, folder) or source(value, folder)


def _part(value: Any, folder: Path) -> Part | None:
    """A file's own name may hold a #, so the longest name that exists counts."""
    if not isinstance(value, str) or "#" not in value or os.path.exists(_path(value, folder)):
        return None
    for cut in range(len(value) - 2, 0, -1):
        if value[cut] == "#" and os.path.isfile(path := _path(value[:cut], folder)):
            if path.suffix.lower() == ".json":
                raise InputError(f"a saved result has no sheets or columns. Leave out {value[cut:]!r}.")
            file = Part(path)
            file.part = value[cut + 1 :]
            return file
    return None


def destination(*suffixes: str) -> Kind:
    """A file to write. It is checked now, so that a long run does not end with nowhere to go."""

    def convert(value: Any, folder: Path) -> Path:
        path = _path(value, folder)
        if suffixes and not path.name.lower().endswith(suffixes):
            raise InputError(f"the name {str(path)!r} must end in {' or '.join(suffixes)}.")
        if not os.path.isdir(path.parent):
            raise InputError(f"there is no folder {str(path.parent)!r} to write into. Make it first.")
        if os.path.isdir(path):
            raise InputError(f"{str(path)!r} is a folder that exists already. Choose another name.")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"the folder {str(path.parent)!r} cannot be written to.")
        return Destination(path)

    return convert


def by_asset(value: Any, folder: Path) -> dict[str, float] | list[float] | float | Path | str:
    """``SPY=2,TLT=1``, ``2,1`` in column order, one number, or a file; or a table or an array."""
    if isinstance(value, dict):
        return _mapping(list(value.items()), folder)
    if isinstance(value, list):
        return [number(item, folder) for item in value]
    if (single := _number(value)) is not None:
        return single
    if not isinstance(value, str) or not value:
        raise InputError(f"{value!r} must be numbers by asset, or the name of a file.")
    if value == STANDARD_INPUT or os.path.isfile(_path(value, folder)):
        return source(value, folder)
    if (part := _part(value, folder)) is not None:
        return part
    items = _split(value)
    if "=" in value:
        if lone := [item for item in items if "=" not in item]:
            raise InputError(f"{lone[0]!r} is not NAME=NUMBER. Write SPY=0.6,TLT=0.4, with decimal points.")
        return _mapping([item.rpartition("=")[::2] for item in items], folder)
    if items and all(map(is_number, items)):
        return [number(item, folder) for item in items]
    # A pipe, as in <(command), is no regular file.
    if os.path.exists(_path(value, folder)):
        return source(value, folder)
    raise InputError(f"{value!r} is neither a file nor numbers such as SPY=2,TLT=1 or 2,1.")


def is_number(value: Any) -> bool:
    return _number(value) is not None


def _mapping(pairs: list[tuple[str, Any]], folder: Path) -> dict[str, float]:
    mapping = {}
    for name, value in pairs:
        if name.strip() in mapping:
            raise InputError(f"the asset {name.strip()!r} appears more than once. Keep one.")
        if isinstance(value, dict):
            raise InputError(f'the entry for {name!r} is a table. Put a name with a dot in quotes: "BRK.B" = 1.')
        if (parsed := _number(value)) is None:
            raise InputError(f"the entry for {name.strip()!r} is {value!r}, which is not a number.")
        mapping[name.strip()] = parsed
    return mapping


def _number(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    written = str(value).strip()
    try:
        parsed = float(Decimal(written[:-1]) / 100 if written.endswith("%") else written)
    except (ValueError, ArithmeticError):
        return None
    return None if math.isnan(parsed) else parsed


def _split(line: str) -> list[str]:
    rows = csv.reader(line.splitlines(), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def _path(value: Any, folder: Path) -> Path:
    if not isinstance(value, str) or not value:
        raise InputError(f"{value!r} must be the name of a file.")
    return folder / os.path.expanduser(value)
