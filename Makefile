# For machines with no ROS installation. In a ROS workspace, use colcon: see docs/install.md.

PYTHON ?= python3
PYTEST_ARGS ?=

BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check install --quiet
BUILD_INPUTS := CMakeLists.txt package.xml pyproject.toml setup.py scripts/forward_to_bin \
	msg $(wildcard msg/*.msg qec_ros/ciphers/csrc/*)

# Neither a sourced ROS installation nor the ROS wheels of another venv may leak into this one.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE PYTHONPATH
ifdef AMENT_PREFIX_PATH
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH RMW_IMPLEMENTATION
endif

.PHONY: all demo dev lint test test-quick test-install clean
.NOTPARALLEL:

all: .venv/built

demo: all
	$(BIN)/qec run duration:=5

dev: all .venv/test.installed

lint: dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

test: lint
	$(BIN)/pytest --numprocesses 2 $(PYTEST_ARGS)

test-quick: dev
	$(BIN)/pytest -m "not slow" $(PYTEST_ARGS)

test-install: dev
	QEC_ROS_TEST_INSTALLS=1 $(BIN)/pytest test/packaging/test_install_routes.py

clean:
	rm -rf .venv build dist qec_ros.egg-info qec_ros/msg qec_ros/*.so qec_ros/ciphers/*.so

.venv/created:
	@sh scripts/make_venv "$(PYTHON)"
	@touch $@

.venv/%.installed: requirements/%.txt .venv/created
	@echo "Installing the packages of $< into .venv"
	@$(PIP) --no-deps --requirement $<
	@touch $@

.venv/built: .venv/demo.installed $(BUILD_INPUTS)
	@echo "Building qec_ros"
	@$(PIP) --no-deps --no-build-isolation --editable .
	@touch $@
