# Each target sets up all it needs, in .venv, or for the floors, in .venv-floors.
PYTHON ?= python3
VENV ?= .venv
FLOORS ?= .venv-floors
BIN := $(VENV)/bin
# Real viewers get a virtual screen on Linux, so that tests never take over the desktop.
SCREEN := $(if $(filter Linux,$(shell uname)),xvfb-run -a -s "-screen 0 1366x768x24")

.PHONY: demo test test-fast test-floors test-arm pins lint docs wheel-check

demo: $(VENV)/.qt
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/system-packages.sh || true; fi
	$(BIN)/napari-scs demo

test: $(VENV)/.dev
	@sh scripts/system-packages.sh
	$(SCREEN) $(BIN)/pytest $(ARGS)

test-fast:
	$(MAKE) test ARGS="--fast $(ARGS)"

# Old releases use what their newer dependencies deprecate. Two numbas must not share a cache.
test-floors: $(FLOORS)/.floors
	@sh scripts/system-packages.sh
	NUMBA_CACHE_DIR=$(abspath $(FLOORS))/numba-cache $(SCREEN) \
		$(FLOORS)/bin/pytest -W ignore::DeprecationWarning $(ARGS)

test-arm: $(VENV)/.dev
	PIP=$(BIN)/pip sh scripts/check-arm.sh .venv-arm $(ARGS)

pins: $(VENV)/.dev
	$(BIN)/python tests/test_pins.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	QT_QPA_PLATFORM=offscreen $(BIN)/npe2 validate napari-scs --imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

wheel-check: $(VENV)/.dev
	PYTHON=$(BIN)/python sh scripts/check-install.sh

$(VENV)/.qt $(VENV)/.dev: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@

# The floors have wheels only for the oldest Python that is supported.
$(FLOORS)/.floors: pyproject.toml scripts/floors.py
	$(PYTHON) -c 'import sys; sys.version_info < (3, 12) or sys.exit("Add PYTHON=python3.11")'
	$(PYTHON) -m venv $(FLOORS)
	$(PYTHON) scripts/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/floors.txt --editable ".[testing]"
	@touch $@
