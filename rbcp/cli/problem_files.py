"""Problem files: TOML whose keys are the flags of a command."""

import codecs
import re
import sys
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from rbcp.cli import commands, kinds, options
from rbcp.errors import InputError

HELP = """Do what a problem file says.

A problem file is TOML. Its keys are the flags of rbcp solve, or of the command that its
key `command` names. Its paths start at its own folder. Flags after the file override it.

  prices = "prices.csv"
  risk = "es:0.95"
  budgets = { SPY = 2, TLT = 1, GLD = 1 }
  max_weight = 0.5
  report = "report.html"
"""
_FILE = options.Option("problem", kinds.source, "the problem file", "FILE.toml", required=True, positional=True)
GROUPS = (options.Group("problem", (_FILE,)),)

# A problem is a few lines, or a few thousand with budgets by asset. More than this is a data file by mistake.
_LARGEST = 16 << 20
# tomllib's time and memory grow with the square of the parts of a dotted key. A problem needs three at most.
_MOST_PARTS = 16
_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_PART}\.){{{_MOST_PARTS}}}", re.MULTILINE)
_COMMAND = options.Option("command", kinds.text, "", choices=tuple(name for name in commands.COMMANDS if name != "run"))


class ProblemFile(NamedTuple):
    """The command that a file is for, and the converted values of the options that it sets."""

    command: str
    values: dict[str, Any]


def read(source: Path | str) -> ProblemFile:
    """Read a problem. Its paths start at its own folder, so it runs from anywhere."""
    title = "standard input" if source == kinds.STANDARD_INPUT else str(source)
    folder = Path(source).parent
    document = _parse(_text(source, title), title)
    command = _COMMAND.convert(document.pop("command", "solve"), folder, f"{title}, key 'command'")
    known = options.by_name(commands.load(command).GROUPS)
    values = {}
    for key, value in document.items():
        name = key.replace("-", "_")
        if name not in known:
            raise InputError(f"{title}: unknown key {key!r}.{_advice(name, value, known)} See rbcp {command} --help.")
        if name in values:
            raise InputError(f"{title}: the key {name!r} is given twice. Keep one.")
        try:
            values[name] = known[name].convert(value, folder, f"{title}, key {key!r}")
        except InputError as exc:
            raise InputError(f"{exc}{_swallowed(key, value, known)}") from exc
    if "solver" in values:
        _require_built_in(values["solver"], title)
    return ProblemFile(command, values)


def _require_built_in(solver: str, title: str) -> None:
    """A problem file may come from anyone, so it does not choose a program to run."""
    from rbcp.engine.master.solvers import is_built_in

    if not is_built_in(solver):
        raise InputError(
            f"{title}, key 'solver': {solver!r} is neither 'dual', 'ipopt' nor 'highs', nor a solver that Pyomo has a "
            "plug-in for, and a file may not name a program to run. If it is an AMPL executable that you trust, "
            "remove the key and pass the name with --solver."
        )


def _text(source: Path | str, title: str) -> str:
    if source == kinds.STANDARD_INPUT:
        data = sys.stdin.buffer.read(_LARGEST + 1)
    else:
        with open(source, "rb") as file:
            data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise InputError(
            f"{title} is over {_LARGEST >> 20} MB: too large for a problem file. For data, use rbcp solve."
        )
    # TOML is UTF-8, but Notepad adds a mark and PowerShell writes UTF-16.
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as exc:
        line = data.count(b"\n", 0, exc.start) + 1
        raise InputError(f"{title} is not UTF-8 text at line {line}. Save it again as UTF-8.") from exc


def _parse(text: str, title: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if long := _LONG_KEY.search(text):
        number = text.count("\n", 0, long.end()) + 1
        raise InputError(
            f"{title} has a key of more than {_MOST_PARTS} dotted parts at line {number}, which is past the limit. "
            "Put a name with dots in quotes."
        )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as exc:
        place = re.search(r"at line (\d+)", str(exc))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        if "\\" in line:
            advice = "Put a Windows path in single quotes, or write it with /."
        elif "\N{NO-BREAK SPACE}" in line:
            advice = "It has a no-break space, as text copied from a web page does. Type that space again."
        else:
            advice = 'Each line is key = value, with text in straight quotes: risk = "es:0.95".'
        raise InputError(f"{title} is not valid TOML: {exc}, in {line.strip()[:80]!r}. {advice}") from exc
    except ValueError as exc:
        raise InputError(f"{title} has a number with thousands of digits. Shorten it.") from exc
    except RecursionError as exc:
        raise InputError(f"{title} is nested too deeply to be a problem file.") from exc


def _advice(name: str, value: Any, known: dict[str, options.Option]) -> str:
    if isinstance(value, dict) and known.keys() & value.keys():
        return f" A problem file has no sections: remove the line [{name}] and keep the keys under it."
    return options.meant(name, value, known)


def _swallowed(key: str, value: Any, known: dict[str, options.Option]) -> str:
    """TOML puts every key below a heading into that table, which surprises people."""
    tables = [table for table in (value if isinstance(value, list) else [value]) if isinstance(table, dict)]
    strays = [inner for table in tables for inner in table if inner in known and inner != "assets"]
    return f" If {strays[0]!r} is meant for the whole problem, move it above [{key}]." if strays else ""
