"""How often the 90% intervals of default models cover the truth, on small and awkward data.

Names on the command line pick columns of the table, and "tests" the levels of the hypothesis tests.
Finished cells are kept in build/defaults, so a run resumes, and several can share the work.
"""

import argparse
import json
import re
import time
import warnings
from collections import Counter
from functools import partial

import common
import numpy as np
import pymc as pm
import xarray as xr
from awkward import SITUATIONS, Case, autoregression, regional, spatial_filter

import spatialzoo as sz

KINDS = {
    "linear": partial(autoregression, "linear"),
    "sar": partial(autoregression, "sar"),
    "sem": partial(autoregression, "sem"),
    "sac": partial(autoregression, "sac"),
    "ps_sar": partial(autoregression, "ps_sar"),
    "student": partial(autoregression, "sar", errors="student"),
    "filter": spatial_filter,
    "gamlss": partial(regional, "gamlss", "PO"),
    "scaling": partial(regional, "scaling_factors", "NO"),
}
REGIONAL = ("gamlss", "scaling")
SLOW = ("ps_sar", "student", *REGIONAL)
SHORT_RUN = {"draws": 200, "chains": 1}
"""For the awkward data of slow samplers. A warning about mixing is then no excuse."""
FULL_RUNS = {"gamlss": 30, "scaling": 20}
"""How many clean fits of the slowest samplers have the default length, if not all."""
STORE = common.HERE.parent / "build" / "defaults"
PROBABILITY, LEAST_WARNED = 0.9, 0.9


def draws_of(name: str, model: pm.Model, fit: xr.DataTree) -> xr.DataArray:
    posterior = fit.posterior
    if name == "mean":
        return sz.predict(model, fit.isel(draw=slice(200)))
    if name == "slope":
        prefix = "mu_" if "mu_beta" in posterior else ""
        return posterior[f"{prefix}beta"].sel({f"{prefix}coef": "x"})
    return posterior[name] if name in posterior else np.exp(posterior["sigma_beta"])


def one_fit(case: Case, seed: int, short: bool) -> tuple[dict[str, float], list[str]]:
    """The share of each true value that its interval covers, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = case.build()
        length = SHORT_RUN if short else {}
        fit = sz.sample(model, cores=1, random_seed=seed, progressbar=False, **length)
    covered = {}
    for name, truth in case.truth.items():
        tails = [(1 - PROBABILITY) / 2, (1 + PROBABILITY) / 2]
        lower, upper = draws_of(name, model, fit).quantile(tails, ("chain", "draw")).to_numpy()
        covered[name] = float(np.mean((lower <= truth) & (truth <= upper)))
    messages = [str(each.message) for each in caught]
    return covered, [text for text in messages if not (short and text.startswith("The chains"))]


def _full_runs(kind: str, situation: str, replications: int) -> int:
    if situation == "clean":
        return min(FULL_RUNS.get(kind, replications), replications)
    is_slow = kind in SLOW or (kind, situation) == ("filter", "many levels")
    return 0 if is_slow else replications


def cell(kind: str, situation: str, replications: int) -> dict:
    path = STORE / f"{kind} {situation} {replications}.json"
    if path.exists():
        return json.loads(path.read_text())
    started = time.process_time()
    full_runs = _full_runs(kind, situation, replications)
    seeds = ([list(SITUATIONS).index(situation), number] for number in range(replications))
    cases = (KINDS[kind](situation, np.random.default_rng(seed)) for seed in seeds)
    fits = [one_fit(case, number, number >= full_runs) for number, case in enumerate(cases)]
    cause = SITUATIONS[situation] or "(?!)"
    result = {
        "coverage": {name: np.mean([fit[0][name] for fit in fits]) for name in fits[0][0]},
        "warned": np.mean([bool(messages) for _, messages in fits]),
        "named": np.mean([bool(re.search(cause, " ".join(messages))) for _, messages in fits]),
        "messages": Counter(text[:30] for _, messages in fits for text in messages).most_common(3),
        "seconds": time.process_time() - started,
    }
    STORE.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(result))
    print(kind, situation, json.dumps(result), flush=True)
    return result


def verdict(kind: str, situation: str, replications: int) -> str:
    """The lowest and the highest coverage, in percent. Three standard errors are allowed."""
    result = cell(kind, situation, replications)
    shares = result["coverage"]
    lowest = min(shares, key=shares.get)
    span = "-".join(dict.fromkeys(f"{100 * f(shares.values()):.0f}" for f in (min, max)))
    allowed = 3 * np.sqrt(PROBABILITY * (1 - PROBABILITY) / replications)
    if shares[lowest] >= PROBABILITY - allowed - 1e-9:
        return span
    if SITUATIONS[situation] and result["named"] >= LEAST_WARNED:
        return "warns"
    return f"**{span}** ({lowest})"


def table(kinds: list[str], replications: int) -> str:
    lines = [["Data", *kinds], ["---"] * (1 + len(kinds))]
    for situation in SITUATIONS:
        applies = [situation != "empty regions" or kind in REGIONAL for kind in kinds]
        cells = [
            verdict(kind, situation, replications) if wanted else ""
            for kind, wanted in zip(kinds, applies, strict=True)
        ]
        lines.append([situation, *cells])
    warned = (replications * cell(kind, "clean", replications)["warned"] for kind in kinds)
    lines.append(["clean fits that warn", *(f"{number:.0f}" for number in warned)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*KINDS, "tests"])
    parser.add_argument("--replications", type=int, default=100)
    given = parser.parse_args()
    if kinds := [name for name in given.names if name != "tests"]:
        print(table(kinds, given.replications))
    if "tests" in given.names:
        import levels

        print(levels.table(given.replications))


if __name__ == "__main__":
    main()
