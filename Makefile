# Each target sets up what it needs in .venv. `make PYTHON=python3.12 ...` chooses the interpreter.

PYTHON ?= python3 python3.13 python3.12 python3.11
# Many tests wait in real time, so three workers suit two cores.
WORKERS ?= 3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: help demo test lint format compiled clean

help:
	@echo "make demo     run the service on a simulated harbour (ARGS='--duration 60')"
	@echo "make test     run the tests (ARGS='tests/gnss -k tides')"
	@echo "make lint     check style, types and the direction of imports"
	@echo "make format   format the code"
	@echo "make clean    remove .venv and the caches"

demo: .venv/installed
	@$(BIN)/surefix demo $(ARGS)

test: compiled
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

format: .venv/installed-dev
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

compiled: .venv/installed-dev
	$(BIN)/python -m compileall -q service simulators
	$(BIN)/surefix compile
	$(BIN)/python -m tests.support.warm_up

clean:
	rm -rf .venv .*_cache .hypothesis build dist
	find . -name __pycache__ -prune -exec rm -rf {} +

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing Surefix and its dependencies in .venv"
	@$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing Surefix and the development tools in .venv"
	@$(INSTALL) '.[dev]'
	@touch .venv/installed $@

$(BIN)/pip:
	@for python in $(PYTHON); do \
	    $$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue; \
	    $$python -c 'import ensurepip, venv' 2>/dev/null && exec $$python -m venv --clear .venv; \
	    lacking=$$python; \
	done; \
	if [ -n "$$lacking" ]; then \
	    echo "$$lacking cannot make a virtual environment. On Debian: apt install python3-venv"; \
	else \
	    echo "Surefix needs Python 3.11 or later. Install it, or name it: make PYTHON=/path/to/python"; \
	fi >&2; \
	exit 1
