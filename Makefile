PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The versions in constraints.txt have wheels for these Pythons.
CHECK_PYTHON := import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else \
	"make needs Python 3.11 to 3.14, not %d.%d; try make PYTHON=python3.14" % sys.version_info[:2])

# The tests' packages are compiled as they are first imported, and hundreds of processes reuse that.
unexport PYTHONDONTWRITEBYTECODE
# Nothing here uses BLAS, whose idle threads would spin in every process of the tests.
test: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test lint bench chaos chaos-hosts readers clean

demo: .venv/demo
	$(BIN)/presorted run -n 1e8 --distribution normal --seed 42 --out data/demo
	$(BIN)/presorted info data/demo

# There are more processes than cores, since the tests of faults mostly wait.
test: $(if $(PRESORTED_TEST_ALL),.venv/dev) .venv/compiled
	$(BIN)/pytest --numprocesses $(if $(PRESORTED_TEST_ALL),5,3) --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
	$(BIN)/python -m compileall -q client worker
	$(BIN)/python benchmarks/in_memory.py
	$(BIN)/python benchmarks/columns.py
	$(BIN)/python benchmarks/empirical.py
	$(BIN)/python benchmarks/to_parquet.py one_column events orders
	$(BIN)/python benchmarks/service.py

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
	$(INSTALL) '.[dev]' --no-compile
	touch .venv/test $@

.venv/test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[test]' --no-compile
	touch $@

# One core compiles the kernels while another compiles the modules, or each test process would do
# that at the same time. The tests themselves report whatever fails here.
.venv/compiled: .venv/test
	$(BIN)/python -P tests/support/kernels.py & $(BIN)/pytest --collect-only >/dev/null; wait
	touch $@

.venv/readers/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint constraints.txt --editable . \
		datafusion fastparquet pyspark
	touch $@
