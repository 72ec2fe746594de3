"""The command line. Nothing here imports NumPy before a command runs, so that ``--help`` is quick."""

from rbcp.cli.dispatch import main

__all__ = ["main"]
