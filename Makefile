BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
LOWEST := build/lowest
TESTS := -n 2 --dist worksteal
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test test-long test-lowest lint docs notebooks notebooks-quick benchmarks installed

demo: .venv/runtime
	$(BIN)/python -m spatialzoo

test: .venv/dev
	$(ONE_THREAD) $(BIN)/pytest $(TESTS)

test-long: .venv/dev
	$(ONE_THREAD) $(BIN)/pytest $(TESTS) -m long

# It installs each time, as the bounds may have moved or the environment may have served another clone.
test-lowest: | $(LOWEST)/bin/python
	$(LOWEST)/bin/python scripts/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	$(ONE_THREAD) $(LOWEST)/bin/pytest $(TESTS)

lint: installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/installed && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p spatialzoo

docs: installed
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

notebooks: .venv/dev
	$(ONE_THREAD) $(BIN)/python scripts/run_notebooks.py

notebooks-quick: .venv/dev
	$(ONE_THREAD) $(BIN)/python scripts/run_notebooks.py --quick

benchmarks: .venv/dev
	$(BIN)/python benchmarks/summary.py

# The repository's root is the package, so mypy and the manual can only name it in an installed copy.
installed: .venv/dev
	rm -rf build/installed build/lib
	$(INSTALL) --no-deps --no-build-isolation --target build/installed .

$(BIN)/python:
	PYTHON="$(PYTHON)" sh scripts/create-venv

$(LOWEST)/bin/python:
	PYTHON="$(PYTHON)" sh scripts/create-venv $(LOWEST)

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/runtime
