"""Writing a file whole or not at all."""

import os
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

from rbcp.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


class _Terminated(BaseException):
    pass


@contextmanager
def unwound_on_termination() -> Iterator[None]:
    """SIGTERM and SIGHUP still end the process, but only once the block has cleaned up after itself.

    A handler of the caller's stays in place, and only the main thread can have one.
    """
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    main = threading.current_thread() is threading.main_thread()
    ours = [number for number in numbers if main and signal.getsignal(number) is signal.SIG_DFL]
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise _Terminated

    try:
        for number in ours:
            signal.signal(number, unwind)
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
            # The first process of a container is spared the default action.
            raise SystemExit(128 + received[0])


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` if the block ends without an error.

    It has the suffix of ``path``. A file that is replaced keeps its permissions, and a link keeps pointing at it.
    """
    named = Path(path).expanduser()
    try:
        if named.is_dir():
            raise InputError(f"Cannot write {str(path)!r}: it is a folder. Name a file.")
        special = named.exists() and not named.is_file()
        with unwound_on_termination(), (_copied_into if special else _renamed_to)(named) as temporary:
            yield temporary
    except BrokenPipeError:
        raise
    except OSError as exc:
        raise InputError(f"Cannot write {str(path)!r}: {exc.strerror or exc}.") from exc


@contextmanager
def atomic_write(path: PathLike, *, text: bool = False) -> Iterator[IO[Any]]:
    """``atomic_path`` as an open file: of bytes, or of UTF-8 ``text`` whose line ends are left alone."""
    options: dict[str, Any] = {"mode": "w", "encoding": "utf-8", "newline": ""} if text else {"mode": "w+b"}
    with atomic_path(path) as temporary, open(temporary, **options) as file:
        yield file


@contextmanager
def _renamed_to(named: Path) -> Iterator[Path]:
    target = Path(os.path.realpath(named))
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {str(named)!r}: there is no folder {str(named.parent)!r}. Make it first.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {str(named)!r}: the file is read-only. Choose another name.")
    temporary = target.with_name(f".rbcp-{secrets.token_hex(8)}{named.suffix}")
    try:
        temporary.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        # Without this, a power cut could leave the new name on an empty file.
        with open(temporary, "r+b") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _copied_into(named: Path) -> Iterator[Path]:
    """For a pipe or a device, which a rename would destroy."""
    with tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder, named.name)
        temporary.touch()
        yield temporary
        with open(temporary, "rb") as source, open(named, "wb") as sink:
            shutil.copyfileobj(source, sink)
