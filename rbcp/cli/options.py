"""One description of each option, which serves as a flag and as a key of a problem file."""

import argparse
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from rbcp.cli import kinds
from rbcp.errors import InputError


class Options(SimpleNamespace):
    """The value of every option of a command, converted, whether it came from a flag, a file or a default.

    ``side_tables`` has the small files read so far. Once the data is read, ``removed`` has the assets that the
    options left out of it, and ``kept`` the others.
    """

    # Slots keep these out of vars(), which has the options alone.
    __slots__ = ("kept", "removed", "side_tables")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self.side_tables: dict[tuple[str, str | None], Any] = {}
        self.removed: Sequence[Hashable] = ()
        self.kept: Iterable[Hashable] = ()


@dataclass(frozen=True)
class Option:
    """``max_iterations`` is the flag ``--max-iterations`` and the key ``max_iterations``.

    Of the options that share a ``slot``, only one may be given.
    """

    name: str
    kind: kinds.Kind
    help: str
    metavar: str | None = None
    default: Any = None
    choices: tuple[str, ...] = ()
    repeat: bool = False
    required: bool = False
    positional: bool = False
    slot: str | None = None
    several: bool = False  # The flag may be repeated, and the kind then gets the list.

    @property
    def flag(self) -> str:
        return str(self.metavar) if self.positional else flag(self.name)

    def convert(self, value: Any, folder: Path, where: str) -> Any:
        """The value of a flag or key. Relative paths start at ``folder``; ``where`` is for messages."""
        try:
            if self.repeat:
                return [self._one(item, folder) for item in (value if isinstance(value, list) else [value])]
            return self._one(value, folder)
        except ValueError as exc:
            raise InputError(f"{where}: {exc}") from exc

    def _one(self, value: Any, folder: Path) -> Any:
        converted = self.kind(value, folder)
        if self.choices and converted not in self.choices:
            hint = suggestion(str(converted), self.choices)
            raise InputError(f"{converted!r} is not one of {', '.join(self.choices)}.{hint}")
        return converted


class Group(NamedTuple):
    """Options that stand under one heading of the help."""

    title: str
    options: tuple[Option, ...]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing if no known word is near."""
    close = get_close_matches(word.lower(), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def meant(word: str, value: Any, known: Iterable[str]) -> str:
    """``suggestion`` for a flag or key, which knows the library's names for what goes by another here."""
    known, name = list(known), word.lstrip("-").lower()
    spell = flag if word.startswith("-") else str
    if name in ("level", "alpha") and spell("risk") in known:
        measure = f"es:{value if kinds.is_number(value) else 0.99}"
        example = f"--risk {measure}" if word.startswith("-") else f'risk = "{measure}"'
        return f" The level is part of the measure: {example}."
    other = {"measure": "risk", "block": "block_length"}.get(name)
    return suggestion(spell(other) if other and spell(other) in known else word, known)


def by_name(groups: Iterable[Group]) -> dict[str, Option]:
    return {option.name: option for group in groups for option in group.options}


def add_flags(parser: argparse.ArgumentParser, groups: Iterable[Group]) -> None:
    """Teach the parser these options. It keeps their text, and only of those that are given."""
    for group in groups:
        section = parser.add_argument_group(group.title)
        for option in group.options:
            shown = "" if option.default is None else f" (default: {option.default})"
            common: dict[str, Any] = {"help": (option.help + shown).replace("%", "%%"), "default": argparse.SUPPRESS}
            metavar = "|".join(option.choices) if option.metavar is None else option.metavar
            if option.positional:
                section.add_argument(option.name, metavar=metavar, nargs="?", **common)
            elif option.kind is kinds.flag:
                section.add_argument(option.flag, action="store_true", **common)
            else:
                section.add_argument(option.flag, metavar=metavar, action="append", **common)


def from_flags(groups: Iterable[Group], parsed: Mapping[str, Any]) -> dict[str, Any]:
    """Convert what the parser kept."""
    given = {}
    for name, option in by_name(groups).items():
        if name in parsed:
            value = parsed[name]
            if isinstance(value, list) and not (option.repeat or option.several):
                # Letting the last one win would drop a budget or a limit in silence.
                if len(value) > 1:
                    raise InputError(f"{option.flag} is given {len(value)} times. Give it once.")
                value = value[0]
            given[name] = option.convert(value, Path(), option.flag)
    return given


def complete(groups: Iterable[Group], *layers: Mapping[str, Any]) -> Options:
    """The defaults, overridden by each layer of converted values in turn."""
    known = by_name(groups)
    given: dict[str, Any] = {}
    for layer in layers:
        for slot in {known[name].slot for name in layer} - {None}:
            rivals = [flag(name) for name in layer if known[name].slot == slot]
            if len(rivals) > 1:
                raise InputError(f"{' and '.join(rivals)} exclude each other. Give one of them.")
            given = {name: value for name, value in given.items() if known[name].slot != slot}
        given |= layer
    if len(piped := [flag(name) for name in given if kinds.STANDARD_INPUT in kinds.files(given[name])]) > 1:
        raise InputError(f"{' and '.join(piped)} both read standard input, which can be read only once.")
    values = {}
    for name, option in known.items():
        if option.required and name not in given:
            raise InputError(f"{option.flag} is needed: {option.help}.")
        default = False if option.kind is kinds.flag else option.default
        values[name] = given.get(name, list(option.default or ()) if option.repeat else default)
    _protect_inputs(given)
    return Options(**values)


def _protect_inputs(given: Mapping[str, Any]) -> None:
    """Refuse to write over the data, or to write one file twice."""
    files = [(name, file) for name in given for file in kinds.files(given[name]) if isinstance(file, Path)]
    written = [(name, file) for name, file in files if isinstance(file, kinds.Destination)]
    for name, file in written:
        for other, path in files:
            # Going on from the last result is the one good reason to write over an input.
            if path is not file and other != "start" and path.resolve() == file.resolve():
                raise InputError(f"{flag(name)} would overwrite {str(file)!r}, the file of {flag(other)}. Rename it.")


def present(options: Options, names: Iterable[str]) -> dict[str, Any]:
    """Those of these options that were given. They must have no default."""
    values = {name: getattr(options, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse(options: Options, names: Iterable[str], reason: str) -> None:
    """An option that would have no effect is an error: whoever gave it expects one."""
    if idle := present(options, names):
        raise InputError(f"{flag(next(iter(idle)))} {reason}.")
