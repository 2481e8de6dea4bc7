PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
UV_INSTALL = $*/bin/uv pip install --quiet --python $*/bin/python
# What fits in a minute. `make quick QUICK=tests/planner` chooses others.
QUICK ?= tests/agent tests/sims tests/plant tests/protocol tests/audit/test_audit.py tests/study/test_study.py \
	tests/planner/test_hand_solved.py tests/planner/test_devices.py tests/planner/test_relief.py

.PHONY: demo test quick lowest lint benchmarks

demo: $(VENV)/installed
	$(BIN)/restoration-agent run tpc83-feeder

test: $(VENV)/installed
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 $(PYTEST_ARGS)

quick: $(VENV)/installed
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 -m "not slow" $(QUICK) $(PYTEST_ARGS)

# All tests but the slow ones, with each dependency at the lowest version that setup.cfg allows.
lowest: $(LOWEST)/installed
	$(MAKE) quick VENV=$(LOWEST) QUICK=tests

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmarks: $(VENV)/installed
	$(BIN)/python -m benchmarks $(ONLY)

# uv is several times as fast as pip, but does not read pip's settings.
%/installed: setup.cfg
	$(PYTHON) -m venv $*
	($*/bin/pip install --quiet uv && $(UV_INSTALL) --compile-bytecode --editable '.[test]') \
		|| $*/bin/pip install --editable '.[test]'
	touch $@

$(LOWEST)/installed: %/installed: setup.cfg
	$(PYTHON) -m venv --clear $*
	$*/bin/pip install --quiet uv
	$(UV_INSTALL) --resolution lowest-direct --editable .
	$*/bin/uv pip freeze --quiet --python $*/bin/python --exclude-editable --exclude setuptools > $*/versions.txt
	$(UV_INSTALL) --compile-bytecode --constraint $*/versions.txt --editable '.[test]'
	touch $@
