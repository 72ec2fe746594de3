"""The kind of value that a constraint takes: an inequality, or a table with the same parts."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from rbcp.cli import kinds
from rbcp.cli.options import suggestion
from rbcp.errors import InputError


class Bounded(NamedTuple):
    """``lower <= subject <= upper``."""

    subject: Any
    lower: float | None
    upper: float | None
    name: str | None = None


def inequality(key: str, kind: kinds.Kind, example: str, sides: dict[str, str]) -> kinds.Kind:
    """An inequality as text, or a table with the arguments of the library's class.

    ``key`` is the argument for the subject, and ``sides`` maps the others to the fields of ``Bounded``.
    """

    def from_text(text: str, folder: Path) -> Bounded:
        parts = [part.strip() for part in re.split(r"(<=|>=|==)", text)]
        match parts:
            case [subject, "<=", upper] if kinds.is_number(upper) or not kinds.is_number(subject):
                lower = None
            case [subject, ">=", lower] | [lower, "<=", subject]:
                upper = None
            case [subject, "==", lower]:
                upper = lower
            case [lower, "<=", subject, "<=", upper]:
                pass
            case _:
                raise InputError(f"{text!r} is not an inequality such as {example!r}. In a shell, put it in quotes.")
        if lower is not None and "lower" not in sides.values():
            raise InputError(f"{text!r} must be a cap, such as {example!r}.")
        low, high = (None if side is None else kinds.number(side, folder) for side in (lower, upper))
        return Bounded(kind(subject, folder), low, high)

    def from_table(table: dict[str, Any], folder: Path) -> Bounded:
        keys = [key, *sides]
        if unknown := [name for name in table if name not in keys]:
            raise InputError(f"unknown key {unknown[0]!r}.{suggestion(unknown[0], keys)} It takes {', '.join(keys)}.")
        if key not in table or not table.keys() & sides.keys() - {"name"}:
            raise InputError(f"the table needs {key!r} and a bound. It takes {', '.join(keys)}.")
        fields: dict[str, Any] = {"lower": None, "upper": None}
        for name in table.keys() & sides.keys():
            fields[sides[name]] = (kinds.text if name == "name" else kinds.number)(table[name], folder)
        return Bounded(kind(table[key], folder), **fields)

    def convert(value: Any, folder: Path) -> Bounded:
        return from_table(value, folder) if isinstance(value, dict) else from_text(kinds.text(value, folder), folder)

    return convert
