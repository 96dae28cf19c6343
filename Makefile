PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs test-lowest test-released

demo: .venv/installed
	$(BIN)/xbias demo --overwrite

test: .venv/installed-test
	$(BIN)/xbias compile
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual into site/. A broken link fails it.
# It runs the examples whose output `make test` has not left in build/.
docs: .venv/installed-docs .venv/installed-grib
	$(BIN)/python -m docs.site_pages
	$(BIN)/zensical build --clean --strict

# Compares values, flags and attributes with those of each release, whose source comes from git history.
test-released: .venv/installed-test
	$(BIN)/python -m tests.released.same_values d04b52e cb0a44e

# Tests the built wheel against the lowest version of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n 's/^ *"\([A-Za-z0-9_-]*\)[^"]*>=\([0-9.]*\)",$$/\1==\2/p' pyproject.toml > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/pins.txt ".[test]"
	.venv-lowest/bin/pytest -n 2 --dist loadfile --no-loadscope-reorder

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[test,docs]"
	touch $@ .venv/installed-test .venv/installed

# For the recipes. It is kept apart, since xarray would load its C libraries in every process.
.venv/installed-grib: | $(BIN)/python
	$(BIN)/pip install --quiet --upgrade --target .venv/grib cfgrib
	touch $@
