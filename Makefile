PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
# The CUDA packages, which the tests simulate and compile with, exist for Linux only.
TEST_EXTRAS := dev,docs,cones,cluster
ifeq ($(shell uname),Linux)
TEST_EXTRAS := $(TEST_EXTRAS),cuda-tests
endif

.PHONY: demo test lint docs install

demo: .venv/installed
	$(BIN)/kinetic train bgk-smooth --out runs/demo-$$(date +%Y%m%d-%H%M%S)

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

install: .venv/installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'kinetic needs Python 3.11 or later; name one, as in: make demo PYTHON=python3.12'; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[$(TEST_EXTRAS)]'
	touch $@ .venv/installed
