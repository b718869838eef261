PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: bench bench-waits bench-live demo test lint e2e

demo: $(VENV)/installed
	@$(BIN)/snugfit demo

test: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto

lint: $(VENV)/installed-test $(VENV)/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

e2e: $(VENV)/installed-test $(VENV)/installed-e2e
	$(BIN)/python tests/e2e/build.py
	$(BIN)/pytest -v tests/e2e

bench: $(VENV)/installed
	$(BIN)/python -m benchmarks.speed $(ARGS)

bench-waits: $(VENV)/installed
	$(BIN)/python -m benchmarks.waits $(ARGS)

bench-live: $(VENV)/installed
	$(BIN)/python -m benchmarks.live_waits $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "snugfit needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV)/bin; exit 1; }

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
