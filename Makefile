PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LIBRARIES := .venv-libraries
INSTALL := install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-libraries test-versions lint docs install

# These entries need almost no kernels beyond those of the training and its references.
DEMO_ENTRIES := pdd-plus uo uao joint-ppo-warm-start-0 joint-ppo-mlp-0

demo: install
	$(BIN)/thz-gym train --env THzMEC-v0 --algo reinforce --steps 90000 --cases 3 --jobs 2 \
		$(addprefix --solver ,$(DEMO_ENTRIES)) --out runs/demo

# Kernels compile first, since the two processes of the tests would wait for each other. The tests
# start many more processes, which load bytecode faster than source.
test: install
	$(BIN)/python -m compileall -q thz_gym pdd_agent benchmarks/thz_bench
	$(BIN)/thz-gym compile
	$(BIN)/pytest -n 2 --dist worksteal

test-libraries: $(LIBRARIES)/installed
	$(LIBRARIES)/bin/pytest tests/libraries

test-versions:
	$(PYTHON) tests/run_versions.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/mkdocs build

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip $(INSTALL) -e ".[rl,cluster,dev,docs]"
	touch $@

$(LIBRARIES)/installed: pyproject.toml constraints.txt tests/libraries/requirements.txt
	$(PYTHON) -m venv $(LIBRARIES)
	$(LIBRARIES)/bin/pip $(INSTALL) -r tests/libraries/requirements.txt -e ".[rl,mappo]" hypothesis pytest
	touch $@
