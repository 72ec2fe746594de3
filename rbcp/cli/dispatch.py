"""From the arguments to a command, and from its errors to an exit code."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import rbcp
from rbcp.cli import commands, options, problem_files, terminal
from rbcp.errors import DataWarning, Error, InfeasibleError, InputError, NoSolutionError, NotConvergedError

BAD_INPUT, NO_SOLUTION, NOT_CONVERGED = 2, 3, 4
# What a shell reports for a process ended by SIGINT and by SIGPIPE.
INTERRUPTED, PIPE_CLOSED = 130, 141

_EPILOGUE = """\
examples:
  rbcp demo
  rbcp solve --prices prices.csv --risk es:0.95 --budgets SPY=2,TLT=1,GLD=1
  rbcp solve --help

exit codes: 0 solved, 2 bad input, 3 no solution or infeasible, 4 not converged"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    try:
        with warnings.catch_warnings():
            _show_warnings()
            _run(list(sys.argv[1:] if arguments is None else arguments))
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except NotConvergedError as error:
        return _fail(error, NOT_CONVERGED)
    except (NoSolutionError, InfeasibleError) as error:
        return _fail(error, NO_SOLUTION)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (Error, OSError) as error:
        return _fail(error, BAD_INPUT)
    except MemoryError as error:
        return _fail(
            f"Out of memory ({error}). Stream many scenarios from a .npy file, or hold fewer assets.",
            BAD_INPUT,
        )
    except KeyboardInterrupt:
        return _fail("Interrupted.", INTERRUPTED)
    return 0


def _fail(error: object, code: int) -> int:
    terminal.error(str(error))
    return code


def _show_warnings() -> None:
    """Each warning once, as a sentence, without the line of source that raised it."""
    terminal.warned.clear()
    warnings.simplefilter("always", DataWarning)
    warnings.showwarning = lambda message, *where, **more: terminal.warn(str(message))


def _run(arguments: list[str]) -> None:
    if not arguments or arguments[0] not in commands.COMMANDS:
        _overview(arguments)
        return
    name, *rest = arguments
    from_file: dict[str, Any] = {}
    if name == "run":
        # What follows the file is flags of the command that the file is for.
        name, from_file = problem_files.read(_problem_file(rest[:1]))
        rest = rest[1:]
    command = commands.load(name)
    given = options.complete(command.GROUPS, from_file, _flags(name, command.GROUPS, command.__doc__, rest))
    terminal.for_programs = getattr(given, "format", None) in ("csv", "json")
    command.run(given)


def _problem_file(arguments: list[str]) -> Path | str:
    if arguments and arguments[0].startswith("--") and arguments[0] != "--help":
        raise InputError("The problem file comes first: rbcp run FILE.toml [options].")
    groups = problem_files.GROUPS
    return options.complete(groups, _flags("run", groups, problem_files.HELP, arguments)).problem


def _flags(name: str, groups: Sequence[options.Group], description: str | None, arguments: list[str]) -> dict[str, Any]:
    parser = argparse.ArgumentParser(
        prog=f"rbcp {name}",
        usage=" ".join(["%(prog)s", *_needed(groups), "[options]"]),
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break a script when a flag is added.
        allow_abbrev=False,
    )
    options.add_flags(parser, groups)
    parsed, unknown = parser.parse_known_args(_attach_negatives(arguments))
    if unknown:
        at = next((at for at, word in enumerate(unknown) if word.startswith("--")), 0)
        word, _, value = unknown[at].partition("=") if unknown[at].startswith("--") else (unknown[at], "", "")
        value = value or "".join(unknown[at + 1 : at + 2])
        flags = [option.flag for option in options.by_name(groups).values()]
        hint = options.meant(word, value, flags) if word.startswith("-") else " A value needs its flag before it."
        raise InputError(f"Unknown argument {word!r}.{hint} See rbcp {name} --help.")
    return options.from_flags(groups, vars(parsed))


def _needed(groups: Sequence[options.Group]) -> list[str]:
    return [
        option.flag if option.positional else f"{option.flag} {option.metavar}"
        for option in options.by_name(groups).values()
        if option.required
    ]


def _attach_negatives(arguments: list[str]) -> list[str]:
    """``--signs -1,1`` as ``--signs=-1,1``: argparse would take the value for a flag."""
    attached: list[str] = []
    for argument in arguments:
        if attached and re.match(r"-\.?\d", argument) and re.fullmatch(r"--[\w-]+", attached[-1]):
            attached[-1] += f"={argument}"
        else:
            attached.append(argument)
    return attached


def _overview(arguments: list[str]) -> None:
    listing = "\n".join(f"  {name:<11}{summary}" for name, summary in commands.COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="rbcp",
        usage="%(prog)s COMMAND [options]",
        description=f"Certified risk budgeting portfolios.\n\ncommands:\n{listing}",
        epilog=_EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"rbcp {rbcp.__version__}")
    parser.parse_known_args(arguments[:1])
    if not arguments:
        parser.print_help(sys.stderr)
        raise SystemExit(BAD_INPUT)
    hint = options.suggestion(arguments[0], commands.COMMANDS)
    raise InputError(f"Unknown command {arguments[0]!r}.{hint} The commands are {', '.join(commands.COMMANDS)}.")
