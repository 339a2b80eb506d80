# Each target sets up all it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Real viewers get a virtual screen on Linux, so that tests never take over the desktop.
SCREEN := $(if $(filter Linux,$(shell uname)),xvfb-run -a -s "-screen 0 1366x768x24")

.PHONY: demo test lint docs wheel-check

demo: $(VENV)/.qt
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/system-packages.sh || true; fi
	$(BIN)/napari-scs demo

test: $(VENV)/.dev
	@sh scripts/system-packages.sh
	$(SCREEN) $(BIN)/pytest $(ARGS)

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
