"""Refusing at once what cannot fit in memory, before the system pages or kills the process."""

from pathlib import Path

from rbcp.errors import InputError

# Less than this is not worth a look at the system.
_TRIVIAL = 1 << 28


def available_memory() -> int:
    """The bytes at hand. In a container, psutil alone would report those of the host."""
    import psutil

    available = psutil.virtual_memory().available
    try:
        group = Path("/sys/fs/cgroup")
        used = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())["anon"]
        return min(available, int((group / "memory.max").read_text()) - int(used))
    except (OSError, ValueError, KeyError):
        return available


def require_memory(numbers: int, what: str, advice: str) -> None:
    """Refuse work that holds this many numbers at once, if they cannot fit."""
    if (needed := 8 * numbers) > _TRIVIAL and needed > (limit := available_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, but {limit / 1e9:,.1f} GB is free. {advice}"
        )
