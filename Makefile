PYTHON ?= python3
PRICES ?= ../shared/data/sp500-2018.parquet
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := .venv/$(SCRIPTS)

.PHONY: run test lint docs bench check-install test-oldest lock

# Backtest the offline sample.
run: .venv/.installed
	@$(BIN)/sparsefolio backtest

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The manual as a site: open build/site/index.html.
docs: .venv/.installed-dev
	$(BIN)/mkdocs build

bench: .venv/.installed
	$(BIN)/python -m pip install -q -c requirements.lock -e ".[bench]"
	$(BIN)/python -m benchmarks.run $(PRICES)

# Install a built wheel in an empty environment, and use it from another folder.
check-install:
	$(PYTHON) .ci/check_install.py

# The tests with every dependency at the lower end of its range.
test-oldest:
	$(PYTHON) -m venv --clear build/oldest
	$(PYTHON) .ci/oldest.py > build/oldest.txt
	build/oldest/$(SCRIPTS)/python -m pip install -q -c build/oldest.txt -e ".[dev]"
	build/oldest/$(SCRIPTS)/pytest -q -n 2 --dist loadgroup

# Move the locked versions to the newest that the ranges allow.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/$(SCRIPTS)/python -m pip install -q -e ".[dev,bench]"
	build/lock/$(SCRIPTS)/python -m pip freeze --exclude sparsefolio > requirements.lock

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml requirements.lock | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q -c requirements.lock -e .
	@touch $@

.venv/.installed-dev: pyproject.toml requirements.lock | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q -c requirements.lock -e ".[dev]"
	@touch $@ .venv/.installed
