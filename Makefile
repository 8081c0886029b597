PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The versions in constraints.txt have wheels for these Pythons.
CHECK_PYTHON := import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else \
	"make needs Python 3.11 to 3.14, not %d.%d; try make PYTHON=python3.14" % sys.version_info[:2])

.PHONY: demo test lint bench chaos chaos-hosts readers clean

demo: .venv/demo
	$(BIN)/presorted run -n 1e8 --distribution normal --seed 42 --out data/demo
	$(BIN)/presorted info data/demo

# More processes than cores: the fault tests mostly wait for leases to run out.
test: .venv/dev
	$(BIN)/pytest --numprocesses 5 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
	$(BIN)/python -m compileall -q client worker
	$(BIN)/python benchmarks/in_memory.py
	$(BIN)/python benchmarks/columns.py
	$(BIN)/python benchmarks/to_parquet.py one_column smaller events
	$(BIN)/python benchmarks/service.py
	$(BIN)/python benchmarks/bucket.py

chaos: .venv/dev
	$(BIN)/python benchmarks/chaos.py
	$(BIN)/python benchmarks/hosts.py

chaos-hosts: .venv/dev
	$(BIN)/python benchmarks/hosts.py

# Spark needs Java 17 or later.
readers: .venv/readers/installed
	PYTHONPATH=tests .venv/readers/bin/python -m readers.check

clean:
	rm -rf .venv data/demo

$(BIN)/python:
	@$(PYTHON) -c '$(CHECK_PYTHON)'
	$(PYTHON) -m venv .venv

.venv/demo: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[plot]'
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@

.venv/readers/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint constraints.txt --editable . \
		datafusion fastparquet pyspark
	touch $@
