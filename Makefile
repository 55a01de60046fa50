PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-spark test-servers lint bench clean

demo: $(VENV)/with-core
	$(BIN)/dyadsql run data/ownership --format table

test: $(VENV)/with-test
	$(BIN)/pytest -n auto

test-spark: $(VENV)/with-test $(VENV)/with-spark
	@command -v java >/dev/null || [ -n "$$JAVA_HOME" ] || \
		{ apt-get update -qq && apt-get install -y -qq default-jre-headless; } || \
		{ echo "Spark needs Java 17 or later: install it, or set JAVA_HOME." >&2; exit 1; }
	$(BIN)/pytest -m "spark or cluster"

# The tests start PostgreSQL and a stand-in for S3, on the loopback address, and run dbt.
test-servers: $(VENV)/with-test-servers $(VENV)/dbt/bin/dbt
	@command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || \
		{ apt-get update -qq && apt-get install -y -qq postgresql; } || \
		{ echo "These tests need PostgreSQL's server: install it, and put initdb on the PATH." >&2; exit 1; }
	$(BIN)/pytest -n auto -m servers

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# For instance: make bench ARGS='--public ../benchmark-data closure galen'
bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# dbt pins many libraries, so it has an environment of its own.
$(VENV)/dbt/bin/dbt: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/dbt
	$(VENV)/dbt/bin/pip install --quiet --disable-pip-version-check dbt-duckdb 'dbt-core<1.11' --editable '.[arrow]'
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter core,$*),,[$*])'
	$(BIN)/python -m compileall -q dyadsql
	touch $@
