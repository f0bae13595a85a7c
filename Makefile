PYTHON ?= python3
BIN := .venv/bin
# Many tests wait on real time, so three workers keep two cores busy.
WORKERS ?= 3
PYTEST := -m pytest --numprocesses $(WORKERS) -p no:benchmark
# A short run compiles and caches the usual loops. Otherwise the user's first run would.
COMPILE := $(BIN)/python -m compileall -q smstream && \
	$(BIN)/smstream process examples/scenes/jammer.toml --look 60 --force -o .venv/first-run.npy >/dev/null

.PHONY: demo quick test lint bench lowest arm

demo: .venv/.demo
	@$(BIN)/smstream demo

quick: .venv/.dev
	$(BIN)/python $(PYTEST) --quick -q -rfE --durations 3

test: .venv/.dev
	@$(BIN)/python -m compileall -q smstream
	$(BIN)/python $(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each run is saved under .benchmarks. BENCH=--benchmark-compare sets it beside the last, and --fill updates the docs.
bench: .venv/.dev
	$(BIN)/python -m pytest tools/bench -q --benchmark-autosave --benchmark-columns=mean,stddev,rounds --benchmark-sort=name $(BENCH)

# Every dependency at the lowest version that pyproject.toml allows. TESTS= runs the whole suite on them.
TESTS ?= --quick -q -rfE
lowest: .venv-lowest/.ready
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/numba" .venv-lowest/bin/python $(PYTEST) $(TESTS)

.venv-lowest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tools/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --only-binary :all: --constraint .venv-lowest/constraints.txt --editable ".[test]"
	@touch $@

arm: .venv/.demo
	@$(BIN)/python -m tools.arm_check

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "smstream needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/pip
	@echo "Installing smstream into .venv (first run only, about a minute)"
	@$(BIN)/pip install --quiet --editable ".[web,plot,hdf5]"
	@echo "Compiling its loops for this machine"
	@$(COMPILE)
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	$(COMPILE)
	@touch $@ .venv/.demo

# GNU Radio is tied to its Python and that Python's NumPy, so its blocks get an environment on top of both.
GNURADIO_PYTHON ?= /usr/bin/python3
GNURADIO_BIN := $(dir $(GNURADIO_PYTHON))

.PHONY: gnuradio
gnuradio: .venv-gnuradio/.ready
test: $(if $(wildcard $(GNURADIO_BIN)grcc),gnuradio)

.venv-gnuradio/.ready: pyproject.toml
	@test -e $(GNURADIO_BIN)grcc || { echo "No GNU Radio in $(GNURADIO_BIN): install it, or set GNURADIO_PYTHON"; exit 1; }
	$(GNURADIO_PYTHON) -m venv --system-site-packages .venv-gnuradio
	.venv-gnuradio/bin/pip install --quiet --no-cache-dir --editable . \
		"numpy==$$($(GNURADIO_PYTHON) -c 'import numpy; print(numpy.__version__)')"
	@for tool in grcc gnuradio-companion; do \
		printf '%s\n' '#!/bin/sh' 'export GRC_BLOCKS_PATH="$(CURDIR)/blocks:$$GRC_BLOCKS_PATH"' \
			'exec "$(CURDIR)/.venv-gnuradio/bin/python" "$(GNURADIO_BIN)'$$tool'" "$$@"' > .venv-gnuradio/bin/$$tool; \
		chmod +x .venv-gnuradio/bin/$$tool; \
	done
	@touch $@
