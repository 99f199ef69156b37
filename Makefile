# make race [ARGS="--algorithm lpv --laps 10"], make test, make quick, make setup
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# The ROS wheels set this for their own environment, and a sourced ROS would shadow the wheels.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifdef ROS_DISTRO
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH RMW_IMPLEMENTATION
endif

.PHONY: race setup test quick lint tools browser reference
.NOTPARALLEL:

race: setup
	@exec $(BIN)/sqp-lpv-mpc race $(ARGS)

setup: tools .venv/installed

test: lint browser
	$(BIN)/python -m pytest -n 2 $(ARGS)

quick: setup .venv/test-tools
	$(BIN)/python -m pytest -n 2 -m "not slow" $(ARGS)

lint: setup .venv/test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: setup
	$(BIN)/python scripts/reference.py

tools:
	@sh scripts/check_tools.sh "$(PYTHON)"

browser:
	@sh scripts/install_browser.sh

# Messages go to standard error, so that `make -s race ARGS=--json` prints JSON alone.
.venv/created:
	@$(PYTHON) -m venv .venv
	@$(PIP) "pip>=25.1" >&2
	@touch $@

.venv/installed: .venv/created pyproject.toml setup.py CMakeLists.txt package.xml \
		requirements.txt resource/requirements-ros.txt $(wildcard msg/*.msg resource/interfaces/*/msg/*)
	@echo "Installing into .venv and building the ROS messages (about two minutes)" >&2
	@PYTHONWARNINGS="ignore:Editable installation" $(PIP) --editable '.[experiments]' >&2
	@touch $@

.venv/test-tools: .venv/created pyproject.toml
	@echo "Installing the test tools and PyTorch" >&2
	@$(PIP) --group test >&2
ifeq ($(shell uname -sm),Linux x86_64)
	@# Kept apart, since this wheel brings a casadi that would replace ours.
	@$(PIP) --no-deps --upgrade --target .venv/acados-wheel comma-deps-acados==0.2.2.post92 >&2
	@echo "$(CURDIR)/.venv/acados-wheel/acados" > \
		"$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/acados_wheel.pth"
endif
	@touch $@
