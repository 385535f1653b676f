PYTHON ?= python3
BIN := .venv/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --durations 25
# The pinned versions are those of Python 3.11; another Python takes what suits it.
PINS = $(shell $(PYTHON) -c "import sys; print('-c constraints.txt' * (sys.version_info[:2] == (3, 11)))")

.PHONY: demo test test-slow test-long lint docs install

demo: .venv/installed
	$(BIN)/beatssl demo

test: .venv/installed
	$(PYTEST) -n auto --maxprocesses 4 --dist loadfile -m 'not slow and not ray'

# A job on Ray often waits or uses one core, so two run side by side; see tests/conftest.py.
test-slow: .venv/installed
	$(PYTEST) --timeout 1800 -m 'ray and not slow'
	$(PYTEST) -n 2 --dist loadgroup --no-loadscope-reorder --timeout 1800 -m 'slow and not long'

test-long: .venv/installed
	$(PYTEST) --timeout 1800 -m long

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install $(PINS) -e '.[dev]'
	touch $@
