PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet

# The study of `make paper`. The paper's training-size curve has TRIALS=1000.
SEEDS ?= 50
TRIALS ?= 20
MODELS ?= propabs,propabs_smooth,fingerprint,nn,nn_brief,knn,prior
STUDY := $(BIN)/python -m propabs.run -m tracking.experiment=paper $(ARGS)

# Between them, these files use every library. tests/conftest.py says which of their tests --quick skips.
QUICK := -m pytest --quick -rfE $(patsubst %,tests/test_%.py,cli formats front_doors install model_files overrides radio records run table)
# With these, every package has a test.
EVERY_PACKAGE := $(patsubst %,tests/test_%.py,combinations context footprints guarantees pages intervals masts_and_routes osm plots recorded second_dataset selectors smooth twin)
LOWEST := $(CURDIR)/.venv-lowest/bin

.PHONY: run paper test test-all quick lowest lint bench tables docs tutorial

run: .venv/installed
	$(BIN)/python -m propabs.run model=propabs -m "seed=range(50)"

paper: .venv/installed-nn
	$(STUDY) model=$(MODELS) "seed=range($(SEEDS))"
	$(STUDY) model=$(MODELS) "seed=range($(TRIALS))" split.train_size=80,160,320,640,1120,null
	$(BIN)/propabs report --experiment paper --output paper --title "The ProPABS study"

test: .venv/installed-dev
	bash .ci/system-packages
	$(BIN)/python -m pytest -n 2 --dist worksteal

# Also the longest tests, which tests/conftest.py lists.
test-all: .venv/installed-dev
	bash .ci/system-packages
	$(BIN)/python -m pytest -n 2 --dist worksteal --long

quick: .venv/installed-dev
	$(BIN)/python $(QUICK) $(EVERY_PACKAGE) -n 2 --dist worksteal

# The main job, a study, a report and the quick tests, on the lowest versions that pyproject.toml allows.
lowest: .venv-lowest/installed
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT && cd "$$folder" && \
	  export MLFLOW_TRACKING_URI=sqlite:///mlflow.db && \
	  $(LOWEST)/python -m propabs.run model=propabs -m "seed=range(50)" && \
	  $(LOWEST)/python -m propabs.sweep sweep=propabs_smooth sweep.trials=2 sweep.seeds=1 && \
	  $(LOWEST)/propabs report && $(LOWEST)/propabs fit --help >/dev/null
	$(LOWEST)/python $(QUICK)

bench: .venv/installed-dev
	bash .ci/system-packages
	$(BIN)/python -m benchmarks.speed

# Every accuracy figure of the README and the docs, in several hours. DATA holds the outside data, and osm/.
DATA ?= ../shared/data
tables: .venv/installed-dev
	bash .ci/system-packages
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.tables --data $(DATA)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Any warning fails the build: a broken link or formula, a page that the README does not list, a missing docstring.
docs: .venv/installed-docs
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

# After a change to docs/tutorial.md, or to what its code prints or draws.
tutorial: .venv/installed-dev
	$(BIN)/python docs/_tools/tutorial.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing propabs into .venv; the first time takes a minute or two."
	$(PIP) -e .
	@touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(PIP) -e ".[docs]"
	@touch $@ .venv/installed

# torch is pinned to the release that the documented figures come from.
.venv/installed-nn: pyproject.toml | $(BIN)/python
	$(PIP) torch==2.13.0 -e ".[nn]"
	@touch $@ .venv/installed

# compileall uses every core, where pip would use one. Like pip, it passes over files meant for another Python.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing propabs and every extra into .venv; the first time takes a few minutes."
	$(PIP) --no-compile torch==2.13.0 -e ".[dev]"
	@$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib propabs || true
	@touch $@ .venv/installed .venv/installed-nn .venv/installed-docs

# Only uv can choose the lowest versions. It gets no extra, so neither torch nor TensorFlow.
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(LOWEST)/python -m pip install --quiet uv pytest hypothesis
	$(LOWEST)/uv pip install --quiet --python $(LOWEST)/python --resolution lowest-direct -e .
	@touch $@
