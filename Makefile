PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --prefer-binary --constraint constraints.txt
LOWEST := .venv-lowest
# More processes than two cores, since many tests wait for a server or a time-out.
PYTEST := -m pytest --numprocesses 3 --dist worksteal -q
REDIS_SERVERS ?= .redis/6.2/bin/redis-server .redis/8/bin/redis-server
REDIS_TESTS := tests/core/store tests/core/pipeline tests/consumers/sources/redis tests/consumers/sources/http

# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest test-redis check-wheels lint docs bench calibrate clean

demo: .venv/installed
	$(BIN)/bootstream demo

test: .venv/installed-for-tests
	$(BIN)/python $(PYTEST) $(TESTS)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python $(PYTEST) $(TESTS)

test-redis: .venv/installed-for-tests $(REDIS_SERVERS)
	@set -e; for server in $(REDIS_SERVERS); do \
		$$server --version; \
		TEST_REDIS_SERVER=$$server $(BIN)/python $(PYTEST) $(REDIS_TESTS); \
	done

check-wheels: .venv/installed-for-tests
	$(BIN)/python -m pytest -q tests/distribution/wheels.py

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@# Only the embedded server may use what Windows lacks.
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 --follow-imports silent \
		--exclude 'embedded/(server|memory|supervisor)' core consumers service
	$(BIN)/lint-imports --no-cache

docs: .venv/installed-for-docs
	$(BIN)/mkdocs build

bench: .venv/installed-for-tests
	@# An optional peer. Its own requirements would take numpy back to version 1.
	-$(INSTALL) boost-histogram matplotlib && $(INSTALL) --no-deps bootstraphistogram
	$(BIN)/python -m benchmarks

calibrate: .venv/installed-for-tests
	$(BIN)/python -m benchmarks.calibration

clean:
	rm -rf .venv $(LOWEST) .redis build dist site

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

.venv/installed-for-docs: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Bootstream and MkDocs into .venv"
	$(INSTALL) --editable '.[docs]'
	@touch $@ .venv/installed

# Made anew each time, so that nothing stays from earlier bounds. The bounds are for Python 3.11.
$(LOWEST)/installed: pyproject.toml tests/distribution/requirements.py
	@echo "Installing the lowest versions that pyproject.toml allows into $(LOWEST)"
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/distribution/requirements.py > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/python -m pip install --quiet --only-binary :all: \
		--requirement $(LOWEST)/requirements.txt --editable .
	@touch $@

.redis/%/bin/redis-server:
	@command -v micromamba >/dev/null || { echo "Installing Redis $* needs micromamba. Install it, or name your own servers: make test-redis REDIS_SERVERS='/path/to/redis-server ...'"; exit 1; }
	micromamba create --yes --quiet --prefix $(CURDIR)/.redis/$* --override-channels --channel conda-forge redis-server=$*
