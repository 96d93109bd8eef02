BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test test-long lint docs notebooks notebooks-quick benchmarks installed

demo: .venv/runtime
	$(BIN)/python -m spatialzoo

test: .venv/dev
	$(ONE_THREAD) $(BIN)/pytest -n 2 --dist worksteal

test-long: .venv/dev
	$(ONE_THREAD) $(BIN)/pytest -n 2 --dist worksteal -m long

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

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/runtime
