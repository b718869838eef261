PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
# Two installs into one environment would corrupt it, so each waits for its turn where it can.
IN_TURN := $(if $(shell command -v flock),flock Makefile)
PIP_INSTALL := $(IN_TURN) $(BIN)/python -m pip install --quiet
# An end-to-end test mostly waits, so there are more workers than cores.
E2E_WORKERS ?= 3

.PHONY: bench bench-waits bench-live demo install test test-lowest lint lint-workflows e2e e2e-kubelet

demo: $(VENV)/installed
	@$(BIN)/snugfit demo

install: $(VENV)/installed-test $(VENV)/installed-lint $(VENV)/installed-e2e

test: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto

# The end-to-end files are those that make every kind of call to a real API server. They
# mostly wait, so they go first, while CI has other work for the cores.
test-lowest: $(LOWEST)/resolved
	$(LOWEST)/bin/pytest -q $(patsubst %,tests/e2e/test_%.py,access client explain release restore)
	$(LOWEST)/bin/pytest -q -n auto

lint: $(VENV)/installed-test $(VENV)/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# With the flag of tests/e2e/build.py, Go compiles its standard library once for both.
lint-workflows:
	go run -gcflags=all=-dwarf=false github.com/rhysd/actionlint/cmd/actionlint@v1.7.12 .github/workflows/*.yaml

# tests/e2e/conftest.py puts the longest files first, and xdist must keep that order.
e2e: $(VENV)/installed-test $(VENV)/installed-e2e
	$(BIN)/python tests/e2e/build.py
	$(BIN)/pytest -v -n $(E2E_WORKERS) --dist loadfile --no-loadscope-reorder --durations 20 tests/e2e

# These boot an emulated machine, which is too slow for CI. They are run before a release.
e2e-kubelet: $(VENV)/installed-test
	$(BIN)/python -m tests.e2e.guest.parts
	$(BIN)/pytest -v --durations 10 tests/e2e/guest

bench: $(VENV)/installed
	$(BIN)/python -m benchmarks.speed $(ARGS)

bench-waits: $(VENV)/installed
	$(BIN)/python -m benchmarks.waits $(ARGS)

bench-live: $(VENV)/installed
	$(BIN)/python -m benchmarks.live_waits $(ARGS)

include deploy/publish.mk

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "snugfit needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(IN_TURN) $(PYTHON) -m venv $(VENV) || { rm -rf $(VENV)/bin; exit 1; }

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(PIP_INSTALL) --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(PIP_INSTALL) --editable '.[$*]'
	@touch $@

# Every dependency at the lowest version that pyproject.toml allows, which pip cannot choose.
$(LOWEST)/resolved: pyproject.toml | $(BIN)/python
	$(PIP_INSTALL) uv
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable '.[test]'
	@touch $@
