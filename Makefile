# Every target does its own set-up, in .venv. They need only Python and make.
#
# On Linux, PyPI's torch brings several gigabytes of CUDA. `make demo TORCH=cpu` takes the CPU
# build from PyTorch's own index instead.

PYTHON ?= python3
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu

VENV ?= .venv
BIN := $(VENV)/bin
RUNNABLE := $(VENV)/.runnable
INSTALLED := $(VENV)/.installed
LOG := $(VENV)/install.log
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --constraint requirements.lock
# Put after a command: its output goes to the log, which is shown only if it fails.
QUIETLY := >>$(LOG) 2>&1 || { cat $(LOG); echo "The install failed. That log is $(LOG)."; exit 1; } >&2

.PHONY: demo test lint install bench

demo: $(RUNNABLE)
	@$(BIN)/ptrl

test: $(INSTALLED)
	@$(BIN)/python -m compileall -q src
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

install: $(INSTALLED)

# Only what ptrl itself needs.
$(RUNNABLE): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null || { \
	  echo "ptrl needs Python 3.11, 3.12 or 3.13. $(PYTHON) gives: $$($(PYTHON) --version 2>&1)"; \
	  echo "Name another, as in: make $(or $(MAKECMDGOALS),demo) PYTHON=python3.13"; exit 1; } >&2
	@echo "Installing ptrl into $(VENV). That takes a few minutes, once; the log is $(LOG)." >&2
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv --clear $(VENV)
	@rm -f $(LOG)
ifeq ($(TORCH),cpu)
	@$(INSTALL) --no-deps --index-url $(TORCH_INDEX) torch $(QUIETLY)
endif
	@$(INSTALL) --editable . $(QUIETLY)
	@touch $@

$(INSTALLED): $(RUNNABLE)
	@echo "Adding the test tools, the linters and the extras." >&2
	@$(INSTALL) --requirement requirements.lock $(QUIETLY)
	@touch $@

# NAMES picks some, as in: make bench NAMES="update mpc"
bench: .venv-bench/.peers .venv-emhass/.peer
	.venv-bench/bin/python -m benchmarks $(NAMES)

# EV2Gym's environment needs none of the solvers that it lists.
.venv-bench/.peers: benchmarks/requirements.txt requirements.lock pyproject.toml
	$(MAKE) install VENV=.venv-bench
	.venv-bench/bin/python -m pip install --requirement benchmarks/requirements.txt
	.venv-bench/bin/python -m pip install --no-deps ev2gym==1.0.0
	touch $@

# EMHASS pins an older NumPy, so it has an environment of its own.
.venv-emhass/.peer:
	$(PYTHON) -m venv --clear .venv-emhass
	.venv-emhass/bin/python -m pip install emhass==0.18.7
	touch $@
