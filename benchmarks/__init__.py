"""The benchmarks: the only place that times anything. Each module here is a topic; see ``python -m benchmarks -h``."""
