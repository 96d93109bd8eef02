BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test test-long lint notebooks

demo: .venv/runtime
	$(BIN)/python -m spatialzoo

test: .venv/dev
	$(ONE_THREAD) $(BIN)/pytest -n 2

test-long: .venv/dev
	$(ONE_THREAD) $(BIN)/pytest -n 2 -m long

# The repository's root is the package, so mypy can only name it in an installed copy.
lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/check build/lib
	$(INSTALL) --no-deps --no-build-isolation --target build/check .
	cd build/check && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p spatialzoo

notebooks: .venv/dev
	$(ONE_THREAD) $(BIN)/python scripts/run_notebooks.py

$(BIN)/python:
	PYTHON="$(PYTHON)" sh scripts/create-venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/runtime
