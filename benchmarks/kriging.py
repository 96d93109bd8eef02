"""`gp()` on the Lucas sales beside GPBoost and nutpie, and on 20,000 and 200,000 simulated places."""

import json
import sys
import warnings

from common import (
    cpu_seconds,
    in_new_process,
    median_cpu_seconds,
    peak_gib,
    report,
    run_peer,
    worst_ess,
)

# isort: split
import numpy as np
import pandas as pd
import pymc as pm

import spatialzoo as sz

LINES = ["age", "age_squared", "log_area", "log_lot", "baths", "garagesqft", "lot", "time"]
FORMULA = f"log_price ~ {' + '.join(LINES)} + gp(x, y, nu=0.5)"
RECIPE = (
    "log_price ~ ps(age) + ps(log_area) + ps(log_lot) + ps(garagesqft) + baths + halfbaths + wall"
    " + garage + stories + lot + time + gp(x, y, nu=0.5)"
)
SIZES = (20_000, 200_000)
warnings.filterwarnings("ignore", ".*fitted range")


def sales() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those up to 1997, and those of 1998."""
    frame = sz.data.lucas().frame
    date = pd.to_datetime(frame["sdate"].astype(int).astype(str), format="%y%m%d")
    frame = frame.assign(
        log_price=np.log(frame["price"]),
        log_area=np.log(frame["TLA"]),
        log_lot=np.log(frame["lotsize"]),
        age_squared=frame["age"] ** 2,
        time=date.dt.year + date.dt.day_of_year / 366 - 1996,
        lot=1 * frame.eval("yrbuilt > syear or (yrbuilt == 1997 and syear == 1997)"),
    )
    return frame.query("syear < 1998"), frame.query("syear == 1998")


def compile_kernels() -> None:
    sz.estimate(sz.models.linear(FORMULA, sales()[0][::30]))


def beside_gpboost() -> None:
    past, new = sales()
    seconds, fit = median_cpu_seconds(lambda: sz.estimate(sz.models.linear(FORMULA, past)), 3)
    errors = (
        sz.predict(sz.models.linear(FORMULA, past), fit, new)[0, 0] - new["log_price"].to_numpy()
    )
    report("model and sz.estimate: time", seconds, "s")
    report("sz.estimate: RMSE on 1998, in percent", 100 * float(np.sqrt(np.mean(errors**2))))
    report("sz.estimate: COD", sz.ratio_study(np.exp(errors.data), np.ones(len(new)))["cod"].item())
    names = [*LINES, "x", "y", "log_price"]
    files = {"past.csv": past[names].to_csv(index=False), "new.csv": new[names].to_csv(index=False)}
    if peer := run_peer("lucas_gpboost.py", 3, files):
        report("GPBoost: time", peer["seconds"], "s")
        report("GPBoost: RMSE on 1998, in percent", 100 * peer["rmse"])
        report("GPBoost: COD", peer["cod"])
        report("sz.estimate over GPBoost", peer["seconds"] / seconds, "times")


def recipe() -> dict[str, float]:
    past, new = sales()
    options = {"errors": "student", "sigma": "ps(age) + ps(log_area) + lot"}
    building, model = cpu_seconds(lambda: sz.models.linear(RECIPE, past, **options))
    fitting, fit = cpu_seconds(lambda: sz.estimate(model))
    predicting, found = cpu_seconds(lambda: sz.quantiles(model, fit, [0.05, 0.5, 0.95], new))
    inside = new["log_price"].between(found[0.05], found[0.95])
    shares = 100 * inside.groupby(pd.qcut(new["age"], 5)).mean()
    return {
        "seconds for the fit": building + fitting,
        "seconds for three quantiles": predicting,
        "peak GiB": peak_gib(),
        "converged": float(fit.converged),
        "COD": sz.ratio_study(np.exp(found[0.5]), new["price"])["cod"].item(),
        "least coverage by age": shares.min(),
        "most coverage by age": shares.max(),
    }


def hilbert_space_model(rows: pd.DataFrame) -> pm.Model:
    """PyMC's basis has no Matern 1/2, so both models take 3/2. It resolves about 2 km."""
    columns = (rows[LINES] - rows[LINES].mean()) / rows[LINES].std()
    with pm.Model() as model:
        sd, lengthscale = pm.HalfNormal("sd", 1), pm.LogNormal("lengthscale", 1, 1)
        kernel = sd**2 * pm.gp.cov.Matern32(2, ls=lengthscale)
        field = pm.gp.HSGP(m=[40, 25], c=1.3, cov_func=kernel).prior(
            "f", rows[["x", "y"]].to_numpy() / 1000
        )
        line = pm.Normal("level", 11, 2) + columns.to_numpy() @ pm.Normal("beta", shape=len(LINES))
        pm.Normal("y", line + field, pm.HalfNormal("sigma", 1), observed=rows["log_price"])
    return model


def beside_nutpie() -> None:
    import nutpie

    rows = sales()[0].sample(2_000, random_state=0)
    formula, options = FORMULA.replace("0.5", "1.5"), {"chains": 2, "cores": 1}
    seconds, fit = cpu_seconds(
        lambda: sz.sample(sz.models.linear(formula, rows), 500, random_seed=1, **options)
    )
    rate = worst_ess(fit) / seconds
    report("2,000 sales: model and sz.sample", seconds, "s")
    report("2,000 sales: effective draws a second", rate)
    report("2,000 sales: sigma, in percent", 100 * float(fit.posterior["sigma"].mean()))
    compiled = nutpie.compile_pymc_model(hilbert_space_model(rows))
    seconds, fit = cpu_seconds(
        lambda: nutpie.sample(compiled, draws=500, seed=1, progress_bar=False, **options)
    )
    report("nutpie with HSGP: time", seconds, "s")
    report("nutpie with HSGP: effective draws a second", worst_ess(fit) / seconds)
    report("nutpie with HSGP: sigma, in percent", 100 * float(fit.posterior["sigma"].mean()))
    report("sz.sample over nutpie", rate * seconds / worst_ess(fit), "times")


def simulated(rows: int) -> dict[str, float]:
    """Evenly scattered places, which fill the factor more than a city's do."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((rows, 2)), columns=["x", "y"])
    field = np.zeros(rows)
    for _ in range(2_000):  # waves from the spectrum of an exponential correlation
        wave = rng.normal(size=2) / abs(rng.normal()) / 0.05
        field += np.cos(frame.to_numpy() @ wave + rng.uniform(0, 2 * np.pi)) / np.sqrt(1_000)
    frame["z"] = field + 0.5 * rng.normal(size=rows)
    seconds, fit = cpu_seconds(lambda: sz.estimate(sz.models.linear("z ~ gp(x, y, nu=0.5)", frame)))
    return {"seconds": seconds, "peak GiB": peak_gib(), "sigma, for 0.5": fit.params["sigma"]}


def main(parts: list[str]) -> None:
    if "gpboost" in parts:
        beside_gpboost()
    for part in ("recipe", *map(str, SIZES)):
        for label, value in in_new_process(__file__, part).items() if part in parts else ():
            report(f"{part}: {label}", value)
    if "nutpie" in parts:
        beside_nutpie()


if __name__ == "__main__":
    compile_kernels()
    if "--child" not in sys.argv:
        main(sys.argv[1:] or ["gpboost", "recipe", *map(str, SIZES), "nutpie"])
    else:
        print(json.dumps(recipe() if sys.argv[2] == "recipe" else simulated(int(sys.argv[2]))))
