# Without cached bytecode, every process would compile Prefect anew.
unexport PYTHONDONTWRITEBYTECODE

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PACKAGES := cases cli decisions flows reports restoration storage tasks
# uv is much quicker, but only pip reads a site's pip configuration.
PINNED := --quiet --constraint constraints.txt "$$@"
INSTALL := sh -c '$(BIN)/uv pip install --python $(BIN)/python $(PINNED) || $(BIN)/pip install $(PINNED)' --

.PHONY: study test lint bench browser

study: $(VENV)/.user  ## Install, then run a small multi-period study
	$(BIN)/gridmend run paper-62 --scenarios 24

test: lint browser  ## Install, lint, type-check and test
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

lint: $(VENV)/.dev build/types/gridmend
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p gridmend
	PYTHONPATH=build/types $(BIN)/lint-imports

bench: $(VENV)/.dev  ## Measure speed and memory; run it on an idle machine
	$(BIN)/python -m benchmarks $(BENCH)

$(VENV)/bin/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt uv

$(VENV)/.user: pyproject.toml constraints.txt | $(VENV)/bin/uv
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(VENV)/bin/uv
	$(INSTALL) --editable ".[dev]"
	touch $@

# Type checkers do not follow the package map in pyproject.toml.
build/types/gridmend:
	mkdir -p $@
	for package in $(PACKAGES); do ln -sfn ../../../$$package $@/$$package; done

# The tests of the pages need Chromium. As root on Debian it is installed; elsewhere they skip without it.
browser:
	command -v chromium || command -v chromium-browser || command -v google-chrome || \
		[ "$$(id -u)" != 0 ] || ! command -v apt-get || { $(APT_INSTALL) chromium; }

include system.mk
