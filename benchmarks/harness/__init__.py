"""What a topic is written with.

A topic is a module of ``benchmarks``. The first line of its docstring is its heading in the docs, and the rest
its introduction. It has ``run(mode)``, which yields rows, and may have ``tables(rows)``, which gives DataFrames by
caption, ``plot(rows, figure)``, and ``headline(rows)``, the one short table for docs/benchmarks.md. A topic that takes
minutes sets ``ON_REQUEST``, and then runs in full only when it is named.
"""

from benchmarks.harness.measuring import Mode, Row, best_time, peak_memory

__all__ = ["Mode", "Row", "best_time", "peak_memory"]
