"""Results go to standard output; progress, warnings and errors to standard error."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, TextIO

from rbcp.cli import kinds
from rbcp.cli.options import Option
from rbcp.cli.wording import in_flags

if TYPE_CHECKING:
    from rich.console import Console

FORMAT = Option("format", kinds.text, "what to print", default="table", choices=("table", "json", "csv"))
QUIET = Option("quiet", kinds.flag, "show no progress; warnings and errors still show")

# The warnings of this run, which the files that it writes repeat.
warned: list[str] = []
# Whether this run prints CSV or JSON, which go into a file or a pipe as UTF-8.
for_programs = False


def emit(text: str) -> None:
    """Print a result."""
    stream = sys.stdout
    if for_programs and not text.isascii() and hasattr(stream, "buffer") and not stream.isatty():
        # Windows would write the console's code page into the file, which loses some names and marks none.
        stream.flush()
        stream.buffer.write((text.removesuffix("\n") + "\n").encode(errors="backslashreplace"))
        stream.buffer.flush()
    else:
        _write(stream, text)


def note(text: str) -> None:
    """Print a message. A name from a file cannot move the cursor or change the colours."""
    _write(sys.stderr, "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text))


def error(text: str) -> None:
    note(f"rbcp: error: {in_flags(text)}")


def warn(text: str) -> None:
    """Print a warning, once."""
    text = in_flags(text)
    if text not in warned:
        warned.append(text)
        note(f"rbcp: warning: {text}")


def json_text(document: Any) -> str:
    from rbcp.saved.strict_json import dumps

    return dumps(document)


def errors() -> Console:
    """A console on standard error that takes text as text."""
    from rich.console import Console

    return Console(stderr=True, markup=False, emoji=False, highlight=False)


def _write(stream: TextIO, text: str) -> None:
    # A name that the terminal's encoding lacks must not cost the result.
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding).removesuffix("\n") + "\n")
    stream.flush()
