"""Runs the notebooks and stores their outputs, or with --quick only checks that they run."""

import argparse
import os
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
FEWER_DRAWS = """
import spatialzoo as sz
def _quick(model, draws=1000, *, _sample=sz.sample, **options):
    return _sample(model, min(draws, 100), **options | {"chains": 2, "tune": 60, "thin": 1})
def _fewer_sales(year=None, _lucas=sz.data.lucas):
    import dataclasses
    sales = _lucas(year)
    if year is not None or not THINNED:
        return sales
    return dataclasses.replace(sales, frame=sales.frame.iloc[::5])
sz.sample, sz.data.lucas = _quick, _fewer_sales
"""
THINNED = {"valuation"}  # it builds its own graphs, so it can run on a part of the sales
# A warning begins with the kernel's temporary file, and ends with the line that it quotes.
WARNING = re.compile(r"^\S+\.py:\d+: (\w+: .*\n)(  .*\n)?", re.MULTILINE)
CLEARED_BAR = {"text/plain": ""}  # what a progress bar leaves of itself


def run(path: Path, quick: bool) -> None:
    started, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
    if quick:
        prelude = f"THINNED = {path.stem in THINNED}\n{FEWER_DRAWS}"
        notebook.cells.insert(0, nbformat.v4.new_code_cell(prelude))
    resources = {"metadata": {"path": FOLDER}}
    NotebookClient(
        notebook,
        resources=resources,
        extra_arguments=["--log-level=ERROR"],
        record_timing=False,
        coalesce_streams=True,
    ).execute()
    if not quick:
        for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
            if output.get("name") == "stderr":
                output.text = WARNING.sub(r"\1", output.text)
        for cell in (cell for cell in notebook.cells if "outputs" in cell):
            cell.outputs = [each for each in cell.outputs if each.get("data") != CLEARED_BAR]
        notebook.metadata.pop("widgets", None)
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, all")
    parser.add_argument("--quick", action="store_true", help="fewer draws, and nothing is stored")
    arguments = parser.parse_args()
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    paths = [FOLDER / f"{name}.ipynb" for name in arguments.names] or sorted(FOLDER.glob("*.ipynb"))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(run, quick=arguments.quick), paths))


if __name__ == "__main__":
    main()
