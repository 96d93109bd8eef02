"""GMM on all 25,357 Lucas sales, robust to heteroskedasticity, beside spreg."""

from functools import partial

from common import cpu_seconds, median_cpu_seconds, peak_gib, report, run_peer
from lucas_sar import FORMULA

import spatialzoo as sz


def main() -> None:
    houses, peer = sz.data.lucas(), run_peer("lucas_spreg.py")
    if peer:
        report("spreg: preparing its columns and weights", peer["preparing"], "s")
    for name, parameter in (("sar", "rho"), ("sem", "lam"), ("sac", "lam")):
        build = partial(getattr(sz.models, name), FORMULA, houses.frame, houses.graph)
        building, model = median_cpu_seconds(build, 3)
        seconds, fit = median_cpu_seconds(partial(sz.estimate, model, method="gmm"), 7)
        report(f"{name}: building the model", 1000 * building, "ms")
        report(f"{name}: sz.estimate", 1000 * seconds, "ms")
        if peer:
            gap = abs(fit.params[parameter] - peer[name]) / fit.std_errors[parameter]
            theirs = peer[f"{name}_seconds"]
            report(f"{name}: spreg", 1000 * theirs, "ms")
            report(f"{name}: gap in {parameter}, in standard errors", gap)
            report(f"{name}: speed over spreg", theirs / seconds, "times")
            whole = (theirs + peer["preparing"]) / (seconds + building)
            report(f"{name}: from table and graph, over spreg", whole, "times")
    conley = {"cov": "conley", "coords": ("x", "y"), "radius": 1000}
    seconds, _ = cpu_seconds(partial(sz.estimate, model, method="gmm", **conley))
    report("sac with Conley's errors to 1 km", seconds, "s")
    report("peak memory", peak_gib(), "GiB")


if __name__ == "__main__":
    main()
