"""What cannot fit, or makes no sense, is refused. Run as a script, this file tries each call."""

import json
import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import spatialzoo as sz
from spatialzoo import _memory

ROWS, SPARE_BYTES, XY = 40_000, 2**30, ("east", "north")
MEMORY = r"would take [\d,.e+]+ GiB, and the limit here is [\d.]+ GiB\. "

TOO_LARGE = {
    "sz.sample(small, 10**8)": f"4 chains of 100,000,000 draws, each of 4 numbers, {MEMORY}Ask",
    "sz.sample(small, 10**400)": MEMORY,
    "sz.sample(small, chains=10**9)": MEMORY + "Ask for fewer draws or chains",
    "sz.sample(small, 1, chains=10**6)": "chains can be at most 10,000",
    "sz.sample(small, tune=10**9)": "tune can be at most",
    "sz.sample(small, thin=10**9)": "1,000,000,000,000 steps.*thin less",
    "sz.sample(small, thin=10**5, method='pymc')": MEMORY,
    "sz.sample(M.linear('y ~ re(g)', data), 10**5)": "each of 2,00. numbers, " + MEMORY,
    "fit.sample(10**9)": MEMORY + "Ask for fewer",
    "sz.cross_validate(small, draws=10**9)": MEMORY,
    "sz.cross_validate(small, folds=10**9)": "more than the model's 49 rows",
    "sz.cross_validate(large, folds=ROWS)": MEMORY + "Use fewer folds",
    "sz.estimate(small, method='gmm', orders=10**9)": "orders can be at most",
    "M.linear('y ~ ps(x, k=900) + ps(east, k=900) + ps(north, k=900)', data)": MEMORY + "Use a",
    "M.linear('y ~ C(g) * x * east', data)": r"columns: about [\d,]+\. .*fe\(g\) or re\(g\)",
    "M.linear('y ~ C(row)', data)": r"40,000 levels.*fe\(row\) and re\(row\)",
    "W.knn(data, XY, 2_000)": f"80,000,000 links {MEMORY}Use a smaller k",
    "W.knn(data, XY, 30_000)": "1,200,000,000 links.*smaller k",
    "W.earlier(data, XY, 'row', 10**9)": "links.*smaller k",
    "W.distance_band(data, XY, 2)": "1,600,000,000 links.*smaller radius",
    "W.delaunay(data.round(), XY)": "links.*rows share a place",
    "W.eigenvectors(data, coords=XY, max_vectors=10**6)": MEMORY + "Use a smaller max_vectors",
    "W.eigenvectors(graph, max_vectors=10**6)": MEMORY + "Use a smaller max_vectors",
    "W.eigenvectors(graph, 0, max_vectors=9_000)": MEMORY + "Use a smaller max_vectors",
    "W.eigenvectors(data, coords=XY, radius=0.5)": "links.*smaller radius",
    "sz.q_statistics(large, large_fit, 'x', bins=10**9)": "40,000. Use fewer bins",
    "sz.plot.worm(large, large_fit, 'x', bins=ROWS // 2)": "20,000. Use fewer bins",
    "sz.plot.variogram(large, large_fit, coords=XY, bins=10**9)": "bins",
    "sz.plot.impacts(small, fit, horizon=10**10)": "horizon must be from 0 to",
    "sz.table({'lag': (small, fit)}, digits=10**9)": "digits can be at most",
}
COUNTS = {
    "draws": "sz.sample(small, {})",
    "chains": "sz.sample(small, chains={})",
    "tune": "sz.sample(small, tune={})",
    "thin": "sz.sample(small, thin={})",
    "cores": "sz.sample(small, cores={})",
    "folds": "sz.cross_validate(small, folds={})",
    "k": "W.knn(data, XY, {})",
    "max_vectors": "W.eigenvectors(graph, max_vectors={})",
    "bins": "sz.plot.worm(small, fit, 'INC', bins={})",
}
NONSENSE = {
    call.format(value): f"{name} must be a whole number"
    for name, call in COUNTS.items()
    for value in ("-1", "True", "np.True_", "2.5", "np.inf")
} | {
    f"W.distance_band(data, XY, {value})": "radius must be a positive number"
    for value in ("-1", "True", "np.nan", "'1'", "None")
}


def refusals():
    import resource

    from scipy import sparse

    rng, city = np.random.default_rng(0), sz.data.columbus()
    data = pd.DataFrame(rng.random((ROWS, 4)), columns=[*XY, "x", "y"])
    data = data.assign(row=np.arange(ROWS), g=np.arange(ROWS) % 2_000)
    small = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
    large = sz.models.linear("y ~ x", data)
    path = sparse.diags_array([np.ones(ROWS - 1)] * 2, offsets=[-1, 1], format="csr")
    names = {"sz": sz, "M": sz.models, "W": sz.weights, "np": np, "XY": XY, "ROWS": ROWS}
    names |= {"data": data, "small": small, "large": large, "graph": path}
    names |= {"fit": sz.estimate(small), "large_fit": sz.estimate(large), "plot": sz.plot}
    with open("/proc/self/statm") as file:
        cap = int(file.read().split()[0]) * resource.getpagesize() + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, resource.getrlimit(resource.RLIMIT_AS)[1]))
    told = {}
    for call in TOO_LARGE | NONSENSE:
        print(call, file=sys.stderr, flush=True)
        try:
            told[call] = f"It ran, and gave {type(eval(call, names))}."
        except (ValueError, MemoryError) as error:
            told[call] = str(error)
    return told


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it needs a cap on memory")
def test_under_a_cap_on_memory_and_time():
    command = [sys.executable, __file__]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr[-2000:]
    told, wanted = json.loads(done.stdout), TOO_LARGE | NONSENSE
    assert {call: x for call, x in told.items() if not re.search(wanted[call], x)} == {}


def test_the_limit_is_the_memory_of_the_machine(monkeypatch):
    monkeypatch.setattr(_memory, "usable_memory", lambda: 2**30)
    _memory.require_memory(2**27, "This", "Ask for less.")
    with pytest.raises(ValueError, match=r"This would take 2\.0 GiB, .* 1\.0 GiB\. Ask for less"):
        _memory.require_memory(np.int64(2**28), "This", "Ask for less.")


def test_a_long_run_is_refused_before_it_starts():
    city = sz.data.columbus()
    model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
    with pytest.raises(ValueError, match=r"each of 4 numbers, would take 119,209\.3 GiB"):
        sz.sample(model, 10**12)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(refusals()))
