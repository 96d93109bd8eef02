"""What the benchmarks share. Import it before NumPy: it limits every library to one thread."""

import os

for _variable in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
    os.environ[f"{_variable}_NUM_THREADS"] = "1"

import json
import lzma
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
AUXILIARY = ("slab", "_level", "_share", "_raw", "__")  # ours, and those of hand-written models
FIGURES = HERE.parent / "docs" / "figures"


def cpu_seconds[T](work: Callable[[], T]) -> tuple[float, T]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def median_cpu_seconds[T](work: Callable[[], T], runs: int) -> tuple[float, T]:
    """Each run starts without the stored log-determinants of the one before."""
    times = []
    for _ in range(runs):
        # By name, as the module lies elsewhere in the release that beside_release.py also runs.
        for name, module in list(sys.modules.items()):
            if name.startswith("spatialzoo") and "forget_tables" in vars(module):
                module.forget_tables()
        seconds, result = cpu_seconds(work)
        times.append(seconds)
    return statistics.median(times), result


def peak_gib() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
    # On Linux getrusage starts a child at its parent's peak.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 2**20


def worst_ess(fit: Any) -> float:
    """The least bulk effective size over all variables but the auxiliary ones."""
    import arviz as az

    names = [name for name in fit.posterior.data_vars if not name.endswith(AUXILIARY)]
    sizes = az.ess(fit, var_names=names)
    return min(float(sizes[name].min()) for name in names)


def last_line_as_json(*command: str | Path) -> dict[str, Any]:
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def in_new_process(script: str, *arguments: object) -> dict[str, Any]:
    """Runs `script --child ...`, so that its memory and its first calls are its own."""
    return last_line_as_json(sys.executable, script, "--child", *map(str, arguments))


def run_peer(
    script: str, runs: int = 1, files: dict[str, str] | None = None
) -> dict[str, float] | None:
    """The medians of a peer's figures, or None if it is not installed.

    It gets a folder with the example data, and with the texts of `files`.
    """
    variable = "RSCRIPT" if script.endswith(".R") else "PEER_PYTHON"
    variable = "NEIGHBAYES_PYTHON" if "neighbayes" in script else variable
    program = os.environ.get(variable) or (variable == "RSCRIPT" and shutil.which("Rscript"))
    if not program:
        print(f"{script} is skipped: set {variable}, as docs/benchmarks.md describes.")
        return None
    with tempfile.TemporaryDirectory() as folder:
        for file in (HERE.parent / "data" / "files").iterdir():
            (Path(folder) / file.stem).write_bytes(lzma.decompress(file.read_bytes()))
        for name, text in (files or {}).items():
            (Path(folder) / name).write_text(text)
        results = [last_line_as_json(program, HERE / "peers" / script, folder) for _ in range(runs)]
    return {name: statistics.median(result[name] for result in results) for name in results[0]}


def report(label: str, value: float, unit: str = "") -> None:
    print(f"{label:<62}{value:>12,.{0 if value >= 100 else 2}f} {unit}", flush=True)
