# Each target sets up .venv by itself. `make PYTHON=python3.13 test` picks the interpreter.
PYTHON ?= python3
BIN := .venv/bin
MARKS := not slow

.PHONY: run test test-slow test-kernels test-minimum lint docs paper benchmark

run: .venv/installed
	$(BIN)/python -m netsim scenarios/hex7.toml

# The tests start many processes, which then share the bytecode. `make test MARKS=` runs them all.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q netsim schedulers
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "$(MARKS)" --compile-first

# The rest of the tests: killed processes, clusters, whole studies and the longest searches.
test-slow:
	$(MAKE) test MARKS=slow

# The kernels' tests again, as users compile them: fully optimised, and without checks.
test-kernels: .venv/installed-dev
	NETSIM_CHECK_KERNELS=0 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal \
		-m "$(MARKS)" tests/kernels tests/schedulers/test_paper_schedulers.py \
		tests/schedulers/test_antennas.py tests/schedulers/test_variants.py

# The tests again, with each dependency at the lowest version that pyproject.toml allows.
test-minimum:
	$(PYTHON) -m venv --clear build/minimum
	sed -n 's/^    "\([a-z0-9]*\)>=\([0-9.]*\)",$$/\1==\2/p' pyproject.toml >build/minimum/pins.txt
	build/minimum/bin/python -m pip install -q -c build/minimum/pins.txt -e ".[dev]"
	build/minimum/bin/python -m pytest -q -n auto --maxprocesses 4 $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/python docs/site/build.py

paper: .venv/installed
	$(BIN)/python analysis/paper.py

benchmark: .venv/installed
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "netsim needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12 run")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/installed .venv/installed-docs
