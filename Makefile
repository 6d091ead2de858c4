PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
LOWEST := .venv-lowest

.PHONY: demo docs test test-lowest bench bench-criteria bench-peers

demo: $(VENV)/installed
	$(BIN)/exactsubset demo

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build

test: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --numprocesses 2

test-lowest: $(LOWEST)/installed
	NUMBA_CACHE_DIR=$(LOWEST)/numba $(LOWEST)/bin/pytest --numprocesses 2 $(ARGS)

bench: $(VENV)/installed
	$(BIN)/python -m benchmarks.suite $(ARGS)

bench-criteria: $(VENV)/installed
	$(BIN)/python -m benchmarks.criteria $(ARGS)

bench-peers: $(VENV)/installed
	$(BIN)/python -m benchmarks.peers $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# lifelines is installed without its dependencies, since some of its releases would hold pandas below 3.
$(VENV)/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	$(BIN)/python -m pip install --quiet --no-deps lifelines autograd autograd-gamma
	touch $@ $(VENV)/installed

$(VENV)/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/installed

# Each "name>=version" in pyproject.toml becomes "name==version". Those versions of scikit-learn and
# formulaic do not know the frames of Polars 1.40 and pandas 3.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -o '"[^"]*>=[0-9.]*"' pyproject.toml | sed -n 's/"\([a-z-]\{1,\}\).*>=\(.*\)"/\1==\2/p' > $(LOWEST)/pins.txt
	printf '%s\n' "pandas<3" "polars<1.40" >> $(LOWEST)/pins.txt
	EXACTSUBSET_PREBUILT=0 $(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt --editable ".[test]"
	touch $@
