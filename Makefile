# Each target installs what it needs into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: example test lint doc bench evidence

example: $(VENV)/.has-data
	$(BIN)/python doc/examples/support2.py

test: $(VENV)/.has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

doc: $(VENV)/.has-doc
	$(BIN)/sphinx-build -W --keep-going -d doc/_build/doctrees -b doctest doc doc/_build/doctest
	$(BIN)/sphinx-build -W --keep-going -d doc/_build/doctrees -b html doc doc/_build/html

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.speed

evidence: $(VENV)/.has-bench $(VENV)/.has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 -m simulation
	$(BIN)/python -m benchmarks.evidence

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
