"""A measured figure beside its target."""

from benchmarks.harness.measuring import Row


def verdict(measured: float | None, most: float, *statuses: str) -> Row:
    """A figure meets its target only if the solves behind it converged."""
    unfinished = [status for status in statuses if status != "converged"]
    met = "unknown" if measured is None else "yes" if measured <= most else "no"
    return {"at most": most, "met": f"no: {unfinished[0]}" if unfinished else met}
