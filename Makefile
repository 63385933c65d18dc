PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUN_FLAGS = $(if $(filter-out 0,$(QUICK)),--quick) $(if $(OUT),--out "$(OUT)")

.PHONY: demo test lint docs wheel-test study bench

demo: $(VENV)/.base
	$(BIN)/python examples/reservoirs.py

# Tests and benchmarks start many processes, and none of them should have to compile the source.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q src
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

# COBRE=python3.12 installs that peer in an environment of its own, with that interpreter.
bench: $(VENV)/.bench $(if $(COBRE),$(VENV)/cobre/.bench-cobre)
	$(BIN)/python -m compileall -q src
	$(if $(COBRE),FOLDWISE_PEER_PYTHON="$(VENV)/cobre/bin/python") \
	$(if $(DATA),FOLDWISE_DATA="$(DATA)") $(BIN)/python -m benchmarks $(RUN_FLAGS) $(foreach case,$(CASES),"$(case)")

$(VENV)/cobre/.bench-cobre: pyproject.toml | $(BIN)/python
	$(COBRE) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[bench-cobre]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
