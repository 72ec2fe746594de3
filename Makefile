# Each target makes its own environment, and makes it again when the dependencies change.
PYTHON ?= python3
# Many tests start a new Python, which without cached bytecode compiles every library again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test gauntlet benchmark

demo: .venv-demo/ready
	.venv-demo/bin/rbcp demo

# Two workers fill two cores, so an idle thread of OpenBLAS is to sleep and not spin.
test: export OPENBLAS_THREAD_TIMEOUT = 4
test: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/pytest -q -n 2 --dist worksteal

FIRST ?= 0
COUNT ?= 1000
WORKERS ?= 2
VARY_EVERY ?= 1
gauntlet: .venv-test/ready
	.venv-test/bin/python -m gauntlet $(FIRST) $(COUNT) --workers $(WORKERS) --vary-every $(VARY_EVERY)

MODE ?= quick
benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python -m benchmarks $(MODE) $(TOPICS)

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --no-compile --editable "$(if $(filter demo,$*),.,.[$*])"
	touch $@
