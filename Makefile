PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUN_FLAGS = $(if $(filter-out 0,$(QUICK)),--quick) $(if $(OUT),--out "$(OUT)")

.PHONY: demo test lint docs wheel-test study bench

demo: $(VENV)/.base
	$(BIN)/python examples/reservoirs.py

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

wheel-test: $(VENV)/.dev
	.ci/wheel-test $(BIN)/python

study: $(VENV)/.$(if $(SCHEDULER),dask,base)
	$(BIN)/python -m study $(RUN_FLAGS) $(if $(SERIES),--series $(SERIES)) \
		$(if $(INSTANCES),--instances $(INSTANCES)) $(if $(SEED),--seed $(SEED)) \
		$(if $(SCHEDULER),--scheduler "$(SCHEDULER)")

bench: $(VENV)/.bench
	$(if $(DATA),FOLDWISE_DATA="$(DATA)") $(BIN)/python -m benchmarks $(RUN_FLAGS) $(foreach case,$(CASES),"$(case)")

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
