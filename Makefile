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

# Container images often set this. Every node would then compile the package again at each start.
unexport PYTHONDONTWRITEBYTECODE

# The tests run two at a time. NumPy's own threads would then only spin while they wait for a core.
test: export OPENBLAS_NUM_THREADS = 1

.PHONY: all demo dev docs gazebo gazebo-env lint test test-gazebo test-quick test-install clean
.NOTPARALLEL:

all: .venv/built

demo: all
	$(BIN)/qec demo

dev: all .venv/test.installed

docs: dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going --fresh-env docs build/docs
	@echo "Open build/docs/index.html in a browser."

gazebo-env: .gazebo/installed

# The desk arm needs Pinocchio, which comes with `dev`.
gazebo: dev
	@test -f .gazebo/installed || { echo "Gazebo is not installed: run make gazebo-env" >&2; exit 1; }
	$(BIN)/qec run simulator:=gazebo duration:=10 \
		gui:=$(if $(DISPLAY)$(WAYLAND_DISPLAY),true,false)

lint: dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not gazebo" $(PYTEST_ARGS)

test-gazebo: dev
	$(BIN)/pytest -m gazebo test/nodes/test_gazebo.py $(PYTEST_ARGS)

test-quick: dev
	$(BIN)/pytest -m "not slow" $(PYTEST_ARGS)

test-install: dev
	QEC_ROS_TEST_INSTALLS=1 $(BIN)/pytest test/packaging/test_install_routes.py

clean:
	rm -rf .venv .gazebo build dist qec_ros.egg-info qec_ros/msg qec_ros/*.so qec_ros/ciphers/*.so

.gazebo/installed: scripts/make_gazebo_env | .venv/created
	@sh scripts/make_gazebo_env
	@touch $@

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
