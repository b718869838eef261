PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: bench bench-waits bench-live demo test test-lowest lint lint-workflows e2e

demo: $(VENV)/installed
	@$(BIN)/snugfit demo

test: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto

# The end-to-end files are those that make every kind of call to a real API server.
test-lowest: $(LOWEST)/resolved
	$(LOWEST)/bin/pytest -q -n auto
	$(LOWEST)/bin/pytest -q $(patsubst %,tests/e2e/test_%.py,access client explain release restore)

lint: $(VENV)/installed-test $(VENV)/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-workflows:
	go run github.com/rhysd/actionlint/cmd/actionlint@v1.7.12 .github/workflows/*.yaml

e2e: $(VENV)/installed-test $(VENV)/installed-e2e
	$(BIN)/python tests/e2e/build.py
	$(BIN)/pytest -v tests/e2e

bench: $(VENV)/installed
	$(BIN)/python -m benchmarks.speed $(ARGS)

bench-waits: $(VENV)/installed
	$(BIN)/python -m benchmarks.waits $(ARGS)

bench-live: $(VENV)/installed
	$(BIN)/python -m benchmarks.live_waits $(ARGS)

include deploy/publish.mk

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "snugfit needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV)/bin; exit 1; }

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@

# Every dependency at the lowest version that pyproject.toml allows, which pip cannot choose.
$(LOWEST)/resolved: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable '.[test]'
	@touch $@
