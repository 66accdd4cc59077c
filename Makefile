PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo install test lint bench lock lowest

demo: install
	$(BIN)/meshmend run geant

install: $(VENV)/.all

# Many tests start a Python of their own. Under PYTHONDONTWRITEBYTECODE each would compile the source.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q meshmend codes nodes emulator
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ONLY="kernel live" picks benchmarks by name.
bench: $(VENV)/.dev
	$(PIP) -c requirements/dev.txt -r benchmarks/requirements.txt
	$(BIN)/python -m benchmarks $(ONLY)

# Needs uv. Pins stay as they are unless pyproject.toml rules them out.
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(LOCK) pyproject.toml --extra all --group dev -o requirements/dev.txt
	$(LOCK) pyproject.toml --extra all --group build -c requirements/dev.txt -o requirements/all.txt

# Needs uv. Runs the tests on the oldest release of each dependency that pyproject.toml allows.
# TESTS="tests/codes" picks some.
LOWEST := build/lowest
lowest:
	uv venv --quiet --clear --python 3.11 $(LOWEST)
	uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct pyproject.toml --extra all \
		-o $(LOWEST)/lowest.txt
	uv pip install --quiet --python $(LOWEST) -r $(LOWEST)/lowest.txt --group dev pip --editable .
	$(LOWEST)/bin/pytest -q -n auto $(TESTS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "meshmend needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.all $(VENV)/.dev: $(VENV)/.%: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(PIP) -r $<
	$(PIP) --no-deps --no-build-isolation --editable .
	@touch $@
