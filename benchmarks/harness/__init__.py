"""What a topic is written with.

A topic is a module of ``benchmarks``. The first line of its docstring is its heading in the docs, and the rest
its introduction. It has ``run(mode)``, which yields rows, and may have ``tables(rows)``, which gives DataFrames by
caption, and ``plot(rows, figure)``.
"""

from benchmarks.harness.measuring import Mode, Row, best_time, peak_memory

__all__ = ["Mode", "Row", "best_time", "peak_memory"]
