# Every target sets up what it needs: a virtual environment, and the project installed in it.
#
#   make run            a small study of a tube, and its report; or ARGS='problem=brake seed=1'
#   make test           the tests, without the four suites below; ARGS go to pytest
#   make test-slow      those that start Ray or other programs, or make long runs
#   make test-slurm     jobs on a private two-node SLURM (needs root and Debian's packages)
#   make test-faults    killed workers, nodes, actors and drivers
#   make test-install   a wheel and a git URL, installed afresh; older Rays (needs the package index)
#   make lint           ruff, mypy, import-linter and shellcheck

VENV ?= .venv
BIN = $(abspath $(VENV))/bin
SUPPORTED = import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c '$(SUPPORTED)' 2>/dev/null && echo $$p && break; done)
# A command to run the tests under, such as .ci/isolated.
UNDER ?=
PYTEST = $(UNDER) "$(BIN)/python" -m pytest
# The checkers need the package as it is installed, with these folders inside it.
PARTS = analysis conf problems slurm
STAGE = build/lint
# The project is installed again when its dependencies or its version change.
METADATA = pyproject.toml bnb_ray/__init__.py

.PHONY: run test test-slow test-slurm test-faults test-install lint

run: $(VENV)/.has-project
ifdef ARGS
	"$(BIN)/python" -m bnb_ray.run $(ARGS)
else
	"$(BIN)/python" -m bnb_ray.run problem=docs/examples/tube/tube.yaml evaluations=100 out=results/tube
	"$(BIN)/python" -m bnb_ray.analysis results/tube
endif

test: $(VENV)/.has-test
	$(PYTEST) -n 2 --dist worksteal -m 'not slow and not slurm and not faults and not install' $(ARGS)

# These spend much of their time waiting, so more of them run at once than there need be cores.
test-slow test-slurm test-faults: test-%: $(VENV)/.has-test
	$(PYTEST) -n 3 --dist worksteal -m $* $(ARGS)

# Never UNDER: its installs need the package index, and it isolates its runs itself.
test-install: $(VENV)/.has-test
	"$(BIN)/python" -m pytest -m install $(ARGS)

lint: $(VENV)/.has-test $(VENV)/.has-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	rm -rf $(STAGE)/bnb_ray
	mkdir -p $(STAGE)
	cp -pR bnb_ray .importlinter $(STAGE)/
	cp -pR $(PARTS) $(STAGE)/bnb_ray/
	cd $(STAGE) && "$(BIN)/mypy" --config-file ../../pyproject.toml --package bnb_ray
	cd $(STAGE) && "$(BIN)/lint-imports" --no-cache
	cd $(STAGE) && "$(BIN)/python" ../../.ci/circles.py
	shellcheck .ci/run .ci/isolated slurm/run.sbatch tests/slurm/boot.sh

$(VENV)/bin/pip:
	$(if $(PYTHON),,$(error Python 3.11 or later is needed: install one, or set PYTHON))
	$(PYTHON) -m venv "$(VENV)"

$(VENV)/.has-project: $(METADATA) | $(VENV)/bin/pip
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable .
	touch "$@"

$(VENV)/.has-test $(VENV)/.has-lint: $(VENV)/.has-%: $(METADATA) | $(VENV)/bin/pip
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch "$@" "$(VENV)/.has-project"
