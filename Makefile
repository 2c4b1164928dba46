PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# A strict editable install links each file, so it is redone whenever a source folder gains or loses one.
FOLDERS := $(shell find compiler grammar interface models runtime -type d -not -name __pycache__)

.PHONY: demo test lint bench example

demo: $(VENV)/installed
	$(BIN)/epi build seirc -o demo

test: $(VENV)/installed
	$(BIN)/pytest -q -n auto

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict interface compiler runtime

bench: $(VENV)/installed
	$(BIN)/pip install -q -e '.[bench]' --config-settings editable_mode=strict
	missed=0; for name in run ensembles jumps fitting compiler; do $(BIN)/python benchmarks/$$name.py || missed=1; done; exit $$missed

example: $(VENV)/installed
	$(BIN)/epi report seir_demography -o docs/example/seir_demography.md
	$(BIN)/python docs/example/picture.py

$(VENV)/installed: pyproject.toml $(FOLDERS)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e '.[dev]' --config-settings editable_mode=strict
	touch $@
