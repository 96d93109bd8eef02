"""Every public function, on every factory, with every kind of fit."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import zoo
from scipy import stats
from support import NO_COMPILER, long_but

import spatialzoo as sz

pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains mix poorly",
    "ignore:.*Pareto",
    "ignore:.*only a guide",
    "ignore:.*gross outlier",  # true of these 49 house values
)

ROWS, GRAPH = zoo.FRAME.index, zoo.CITY.graph
DISTRIBUTIONAL, FILTER = {"gamlss", "scaling_factors"}, {"spatial_filter"}
AUTOREGRESSIVE = set(zoo.ARGUMENTS) - DISTRIBUTIONAL - FILTER
WITH_A_MAP = set(zoo.ARGUMENTS) - {"linear", "sar", "sem", "sac"}
ALL = set(zoo.ARGUMENTS)


@cache
def model_of(name):
    return zoo.build(name)


def from_pymc(model):
    """Any step method gives a tree of the same form, and this one needs no compiler."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"model": model, "compile_kwargs": NO_COMPILER}
        start, variables = model.initial_point(), model.continuous_value_vars
        spread = np.ones(sum(start[variable.name].size for variable in variables))
        step = [pm.DEMetropolisZ(variables, S=spread, scaling=1e-3, **options)]
        if model.discrete_value_vars:
            step.append(pm.BinaryMetropolis(model.discrete_value_vars, **options))
        return pm.sample(
            60,
            tune=0,
            chains=1,
            step=step,
            model=model,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs=NO_COMPILER,
        )


def by_row(values):
    return values.index.equals(ROWS) and np.isfinite(values).all(axis=None)


def draws_by_row(values):
    return values.dims == ("chain", "draw", "obs") and by_row(values[0, 0].to_pandas())


def finite(values):
    return len(values) > 0 and np.isfinite(values).all()


def drawn(axes):
    return np.ravel(axes)[0].has_data()


def saved_and_loaded(model, fit, folder):
    sz.save(folder / "fit.nc", model, fit)
    return np.allclose(sz.predict(*sz.load(folder / "fit.nc")), sz.predict(model, fit), rtol=1e-9)


def mapped(model, fit):
    regional = "zone" in model.coords
    return drawn(sz.plot.map(model, fit, **({"coords": ("X", "Y")} if regional else {})))


def beats_a_constant(model):
    y, full = zoo.FRAME["HOVAL"].to_numpy(), sz.estimate(model)
    if model is model_of("gamlss"):
        constant = sz.estimate(sz.models.gamlss("HOVAL ~ 1", zoo.FRAME, family="GA"))
        density = stats.gamma(*stats.gamma.fit(y, floc=0))
    else:
        constant = sz.estimate(sz.models.linear("HOVAL ~ 1", zoo.FRAME))
        density = stats.norm(y.mean(), y.std())
    expected = 2 * (full.loglik - density.logpdf(y).sum())
    return sz.lr_test(constant, full)["statistic"] == pytest.approx(expected)


# Each function: the factories that it applies to, and a check of its result.
OF_A_FIT = {
    "predict": (ALL, lambda m, f: draws_by_row(sz.predict(m, f, kind="response", random_seed=0))),
    "quantiles": (ALL, lambda m, f: (sz.quantiles(m, f, [0.1, 0.9]).diff(axis=1)[0.9] > 0).all()),
    "scores": (ALL, lambda m, f: finite(sz.scores(m, f)[["log", "crps", "rmse"]])),
    "summary": (ALL, lambda m, f: finite(sz.summary(m, f).table["estimate"])),
    "table": (ALL, lambda m, f: sz.table({"a": (m, f)}).loc["n", "a"] == "49"),
    "residuals": (ALL, lambda m, f: by_row(sz.residuals(m, f))),
    "moran": (ALL, lambda m, f: finite(sz.moran(m, f, GRAPH))),
    "q_statistics": (ALL, lambda m, f: finite(sz.q_statistics(m, f).loc["Q"].iloc[:4])),
    "effect": (ALL, lambda m, f: np.isfinite(sz.effect(m, f, "side")).all()),
    "impacts": (ALL, lambda m, f: np.isfinite(sz.impacts(m, f)["total"]).all()),
    "plot.impacts": (ALL, lambda m, f: drawn(sz.plot.impacts(m, f))),
    "plot.coefficients": (ALL, lambda m, f: drawn(sz.plot.coefficients({"a": (m, f)}))),
    "plot.residuals": (ALL, lambda m, f: drawn(sz.plot.residuals(m, f))),
    "plot.variogram": (ALL, lambda m, f: drawn(sz.plot.variogram(m, f, coords=("X", "Y")))),
    "plot.worm": (ALL, lambda m, f: drawn(sz.plot.worm(m, f))),
    "plot.effect": (ALL, lambda m, f: drawn(sz.plot.effect(m, f, "side"))),
    "plot.explain": (ALL, lambda m, f: drawn(sz.plot.explain(m, f, ROWS[3]))),
    "plot.centiles": (DISTRIBUTIONAL, lambda m, f: drawn(sz.plot.centiles(m, f, "INC"))),
    "plot.inclusion": (FILTER, lambda m, f: drawn(sz.plot.inclusion(m, f))),
    "plot.map": (WITH_A_MAP, mapped),
    "local_coefficients": (FILTER, lambda m, f: np.isfinite(sz.local_coefficients(m, f)).all()),
}
OF_DRAWS = {
    "loo": lambda m, f: np.isfinite(sz.loo(m, f).elpd),
    "waic": lambda m, f: finite(sz.waic(m, f)),
    "dic": lambda m, f: finite(sz.dic(m, f)),
    "compare": lambda m, f: sz.compare({"a": (m, f), "b": (m, f)})["elpd"].nunique() == 1,
    "compute_log_likelihood": lambda m, f: draws_by_row(
        sz.compute_log_likelihood(m, f)["log_likelihood"]["y"]
    ),
    "compute_predictive": lambda m, f: draws_by_row(
        sz.compute_predictive(m, f)["posterior_predictive"]["y"]
    ),
}
OF_A_FILTERS_DRAWS = {
    "select": lambda m, f: draws_by_row(sz.predict(m, sz.select(m, f, "median"))),
    "top_models": lambda m, f: sz.top_models(m, f)["probability"].is_monotonic_decreasing,
}
OF_A_MODEL = {
    "cross_validate": (
        ALL,
        lambda m: by_row(sz.cross_validate(m, folds=2, draws=20, random_seed=0)[["log", "crps"]]),
    ),
    "lm_tests": ({"linear"}, lambda m: np.isfinite(sz.lm_tests(m)).all(axis=None)),
    "log_marginal_likelihood": (
        AUTOREGRESSIVE - {"ps_sac"},
        lambda m: np.isfinite(sz.log_marginal_likelihood(m)),
    ),
    "model_probabilities": (
        AUTOREGRESSIVE - {"ps_sac"},
        lambda m: np.allclose(sz.model_probabilities({"a": m, "b": m}), 0.5),
    ),
    "prior_summary": (
        ALL,
        lambda m: set(sz.prior_summary(m).index) <= {*m.named_vars, "Intercept"},
    ),
    "lr_test": (ALL, beats_a_constant),
    "stepwise": (
        DISTRIBUTIONAL,
        lambda m: sz.stepwise(m, scope={"mu": ["side"]})[1].path["gaic"].is_monotonic_decreasing,
    ),
}
ELSEWHERE = {
    "update",
    "sample",
    "estimate",
    "save",
    "load",
    "ratio_study",
    "wald_test",
    "hausman",
    "plot.calibration",
}


def works_or_says_why(function, applies, check, *arguments):
    if applies:
        assert check(*arguments), function
    else:
        with pytest.raises((ValueError, TypeError), match=r"sz\.|[Uu]se |has no"):
            check(*arguments)


@pytest.mark.parametrize("fit_by", [zoo.draw, from_pymc, sz.estimate], ids=lambda f: f.__name__)
@pytest.mark.parametrize(
    "name",
    long_but(["sar", "ps_sac", "scaling_factors", "spatial_filter"], zoo.ARGUMENTS),
)
def test_every_function_of_a_fit(name, fit_by, tmp_path):
    model = model_of(name)
    fit = fit_by(model)
    for function, (names, check) in OF_A_FIT.items():
        works_or_says_why(function, name in names, check, model, fit)
        plt.close("all")
    for function, check in OF_DRAWS.items():
        works_or_says_why(function, fit_by is not sz.estimate, check, model, fit)
    for function, check in OF_A_FILTERS_DRAWS.items():
        works_or_says_why(function, name in FILTER and fit_by is not sz.estimate, check, model, fit)
    if fit_by is sz.estimate:
        assert sz.wald_test(fit, fit.params.index[0])["statistic"] == pytest.approx(
            (fit.params.iloc[0] / fit.std_errors.iloc[0]) ** 2
        )
    assert saved_and_loaded(model, fit, tmp_path)


@pytest.mark.filterwarnings("ignore:.*(beyond|island|outside|intervals)")
@pytest.mark.parametrize("name", zoo.ARGUMENTS)
def test_every_function_of_a_model(name):
    for function, (names, check) in OF_A_MODEL.items():
        works_or_says_why(function, name in names, check, model_of(name))


@pytest.mark.filterwarnings("ignore:The estimate of nu", "ignore:.*island")
@pytest.mark.parametrize("fit_by", [zoo.draw, sz.estimate], ids=lambda f: f.__name__)
@pytest.mark.parametrize("name", long_but(["ps_sem"], sorted(ALL - DISTRIBUTIONAL)))
def test_every_function_with_student_errors_and_a_formula_for_sigma(name, fit_by, tmp_path):
    priors = {"nu": sz.priors.ShiftedGamma(4, 0.5, 2)}
    model = zoo.build(name, errors="student", sigma="INC", priors=priors)
    fit = fit_by(model)
    for function, (names, check) in OF_A_FIT.items():
        works_or_says_why(function, name in names, check, model, fit)
        plt.close("all")
    for function, check in OF_DRAWS.items():
        works_or_says_why(function, fit_by is not sz.estimate, check, model, fit)
    for function, check in OF_A_FILTERS_DRAWS.items():
        works_or_says_why(function, False, check, model, fit)
    sz.save(tmp_path / "fit.nc", model, fit)
    np.testing.assert_allclose(
        sz.residuals(*sz.load(tmp_path / "fit.nc")), sz.residuals(model, fit)
    )
    for function in ("lm_tests", "log_marginal_likelihood", "model_probabilities"):
        works_or_says_why(function, False, OF_A_MODEL[function][1], model)


def test_nothing_public_is_left_out():
    public = {name for name in sz.__all__ if name.islower() and callable(getattr(sz, name))}
    public |= {f"plot.{name}" for name in sz.plot.__all__}
    assert public == {*OF_A_FIT, *OF_DRAWS, *OF_A_FILTERS_DRAWS, *OF_A_MODEL, *ELSEWHERE}
    assert set(sz.models.__all__) == ALL
