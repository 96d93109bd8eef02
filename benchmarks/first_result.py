"""The wait for a first fit in a new process, with empty and with filled compile caches."""

import json
import os
import sys
import tempfile
import time

from common import in_new_process, report

FORMULA = "log(price) ~ age + log(lotsize) + log(TLA)"
RENT = "rent ~ {} + bath + mrf(district)"
MODELS = {
    "linear": {},
    "sar": {},
    "sem": {},
    "sac": {},
    "sar, Student": {"errors": "student"},
    "pspline": {"coords": ("x", "y"), "graph": None},
    "ps_sar": {"coords": ("x", "y")},
    "ps_sem": {"coords": ("x", "y")},
    "ps_sac": {"coords": ("x", "y")},
    "gamlss": {"formula": RENT.format("ps(area)"), "family": "GA"},
    "scaling_factors": {
        "formula": RENT.format("scaled(ps(area))"),
        "family": "GA",
        "region": "district",
    },
    "spatial_filter": {"coords": ("x", "y"), "graph": None},
}


def first_fit(name: str) -> None:
    """From the interpreter's start to 100 draws."""
    import spatialzoo as sz

    data = sz.data.munich() if "family" in MODELS[name] else sz.data.lucas(1995)
    arguments = {"formula": FORMULA, "data": data.frame, "graph": data.graph} | MODELS[name]
    factory = getattr(sz.models, name.partition(",")[0])
    model = factory(**{key: value for key, value in arguments.items() if value is not None})
    sz.sample(model, 50, chains=2, cores=1, random_seed=1, progressbar=False)
    print(json.dumps({"seconds": time.process_time()}))


def main() -> None:
    for name in sys.argv[1:] or MODELS:
        with tempfile.TemporaryDirectory() as folder:
            os.environ |= {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            for cache in ("empty", "filled"):
                seconds = in_new_process(__file__, name)["seconds"]
                report(f"{name}: first fit, {cache} cache", seconds, "s")


if __name__ == "__main__":
    first_fit(sys.argv[2]) if "--child" in sys.argv else main()
