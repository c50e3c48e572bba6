PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet

.PHONY: run test lint

run: .venv/installed
	$(BIN)/python -m propabs.run model=propabs -m "seed=range(50)"

test: .venv/installed-dev
	bash .ci/system-packages
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing propabs into .venv; the first time takes a minute or two."
	$(PIP) -e .
	@touch $@

# torch is pinned to the release that the documented figures come from.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing propabs and every extra into .venv; the first time takes a few minutes."
	$(PIP) torch==2.13.0 -e ".[dev]"
	@touch $@ .venv/installed
