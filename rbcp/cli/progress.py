"""Progress on standard error. A run that ends within a second shows none."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rbcp.cli import kinds, terminal
from rbcp.cli.options import Option, Options
from rbcp.support.progress import Iteration

PATIENCE = 1.0
VERBOSE = Option("verbose", kinds.flag, "show every iteration, however short the run")


@contextmanager
def stage(doing: str, options: Options) -> Iterator[None]:
    """Say what is being done, if it takes long."""
    timer = threading.Timer(PATIENCE, terminal.note, [f"rbcp: {doing}..."])
    timer.daemon = True
    if not getattr(options, "quiet", False):
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


class IterationLog:
    """A callback that prints iterations as a table, thinned by time."""

    def __init__(self, options: Options) -> None:
        self.quiet, self.interval = options.quiet, 0.0 if options.verbose else PATIENCE
        self.shown: Iteration | None = None
        self.latest: Iteration | None = None

    def __call__(self, iteration: Iteration) -> None:
        self.latest = iteration
        if not self.quiet and iteration.seconds - (self.shown.seconds if self.shown else 0.0) >= self.interval:
            self._show(iteration)

    def close(self) -> None:
        """A table that has begun ends with the last iteration."""
        if self.shown and self.latest and self.latest is not self.shown:
            self._show(self.latest)

    def _show(self, row: Iteration) -> None:
        if self.shown is None:
            terminal.note(
                f"{'iteration':>9} {'lower bound':>16} {'upper bound':>16} {'gap':>9} {'cuts':>6} {'seconds':>8}"
            )
        bounds = f"{row.lower_bound:>16.9e} {row.upper_bound:>16.9e}"
        terminal.note(f"{row.iteration:>9} {bounds} {row.gap:>9.1e} {row.cuts:>6} {row.seconds:>8.2f}")
        self.shown = row
