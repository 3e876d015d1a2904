PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# tests/conftest.py puts the long files first. By default, xdist would put those with the most tests first.
TWO_WORKERS := --numprocesses 2 --dist loadfile --no-loadscope-reorder

# Tests start Python hundreds of times, and each process would otherwise compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-slow lint bench docs site

install: .venv/has-package

demo: .venv/has-package
	$(BIN)/index-pipelines demo --home demo-home

test: .venv/has-tools
	$(BIN)/pytest $(TWO_WORKERS)

test-slow: .venv/has-tools
	$(BIN)/pytest -m slow $(TWO_WORKERS) -rfEP --show-capture=stdout

# Type and import checks resolve assets/ and schedules/ only in an installed copy, so they get one.
lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(INSTALL) --no-deps --no-compile --target build/installed .
	cd build/installed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p index_pipelines
	cd build/installed && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache

# make bench CASES="levels growth" runs only those.
bench: .venv/has-tools .venv/peers/has-peers
	$(BIN)/python -m benchmarks $(CASES)

docs: .venv/has-tools
	$(BIN)/python docs/generate.py

# `.venv/bin/mkdocs serve` shows the site on 127.0.0.1, with its search.
site: .venv/has-tools
	$(BIN)/mkdocs build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/has-tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev,celery]'
	touch $@ .venv/has-package

# riskparityportfolio needs a C++ compiler, and does not say that it needs the other two. It is left out if it fails.
.venv/peers/has-peers: benchmarks/peers.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/pip install --quiet --requirement benchmarks/peers.txt
	-.venv/peers/bin/pip install --quiet riskparityportfolio==0.6.0 jax==0.10.2 tqdm
	touch $@
