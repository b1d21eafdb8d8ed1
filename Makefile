PYTHON ?= python3
BIN := .venv/bin
OLDEST_TESTS := tests/test_cases.py tests/test_guest.py tests/released tests/symbolic tests/readers/streams/test_table.py \
	-k "not column and not trivial_root and not seven and not steam_cycle_ and not site_300 and not nearly_pure \
	and not flue_gas and not ethylene and not engineering"

# Libraries are compiled as they are first imported, which is quicker than all at once; so the result must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test oldest lint bench

demo: .venv/has-core
	$(BIN)/sdif analyse models/reactor_flash.eqn

test: .venv/has-test
	$(BIN)/python -m pytest -q -n auto --dist worksteal

# A quick part of the tests, with the oldest version of each library that pyproject.toml allows.
oldest: .venv/oldest/ready
	.venv/oldest/bin/python -m pytest -q -n auto --dist worksteal $(OLDEST_TESTS)

.venv/oldest/ready: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv .venv/oldest
	.venv/oldest/bin/python -m pip install -q --no-compile -e . pytest pytest-xdist xlwt odfpy \
		$$($(BIN)/python .ci/oldest.py coolprop pandas parquet pyomo)
	touch $@

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[$*]"
	touch $@
