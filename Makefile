PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint bench calibrate clean

demo: .venv/installed
	$(BIN)/bootstream demo

test: .venv/installed-for-tests
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -q

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/installed-for-tests
	@# An optional peer. Its own requirements would take numpy back to version 1.
	-$(INSTALL) boost-histogram matplotlib && $(INSTALL) --no-deps bootstraphistogram
	$(BIN)/python -m benchmarks

calibrate: .venv/installed-for-tests
	$(BIN)/python -m benchmarks.calibration

clean:
	rm -rf .venv build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Bootstream needs Python 3.11 or later; try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Bootstream into .venv"
	$(INSTALL) --editable .
	@touch $@

.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Bootstream and its test tools into .venv"
	$(INSTALL) --editable '.[test,lint]'
	@touch $@ .venv/installed
