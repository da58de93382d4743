PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test lint validate bench docs

demo: $(VENV)/.has-base
	$(BIN)/jaxdapm demo --out out/demo --overwrite

test: $(VENV)/.has-dev
	$(PYTEST)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# These two keep a record under out/, and go on from it until the code changes.
validate: $(VENV)/.has-dev
	$(PYTEST) -m validate -p resuming.plugin

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

docs: $(VENV)/.has-docs
	$(BIN)/python -m manual

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
