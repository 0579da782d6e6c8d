PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
EXAMPLE := specs/examples/term/term.thiele

# A strict editable install links each file, so it is repeated when a file comes or goes.
FILES := $(shell find api cli compiler dsl runtime specs -type f -not -name '*.pyc' | sort | cksum | cut -d' ' -f1)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --config-settings editable_mode=strict -e

.PHONY: demo test lint bench clean

demo: $(VENV)/base-$(FILES)
	$(BIN)/thiele run $(EXAMPLE)
	$(BIN)/thiele sens $(EXAMPLE) --of reserve

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4

lint: $(VENV)/dev-$(FILES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/bench-$(FILES)
	$(BIN)/python -m benchmarks.basic_term.bench

clean:
	rm -rf $(VENV) build thiele.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%-$(FILES): pyproject.toml | $(BIN)/python
	$(INSTALL) "$(if $(filter base,$*),.,.[$*])"
	@rm -f $(VENV)/$*-* && touch $@
