"""Every kind of term, in every factory, with all that users ask of a term."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import zoo
from support import assert_draws_have_pymcs_density, each_draw, pymc_log_density

import spatialzoo as sz
from spatialzoo.terms.term import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # 49 rows are few for most of them

FRAME = zoo.FRAME.assign(cell=np.arange(49) % 6, step=np.arange(49) // 10)
PIECES = {0: [1], 1: [0, 2], 2: [1], 3: [4], 4: [3], 5: []}
TERMS = {
    "ps": "ps(CRIME, k=2)",
    "te": "te(CRIME, PLUMB, k=1)",
    "ti": "ti(CRIME, PLUMB, k=1)",
    "re": "re(cell)",
    "fe": "fe(cell)",
    "mrf": "mrf(cell)",
    "bym2": "bym2(cell)",
    "leroux": "leroux(cell)",
    "rw": "rw(step)",
    "ps_monotone": "ps(CRIME, k=2, shape='decreasing')",
    "rw2": "rw(step, order=2)",
    "ar1": "ar1(step)",
    "product": "mrf(cell):rw(step)",
    "re_correlated": "(CRIME | cell)",
    "gp": "gp(CRIME, PLUMB)",
}
FORMS = {
    "slope": "mrf(cell):CRIME",
    "kriged_slope": "gp(CRIME, DISCBD, step, nu=0.5):PLUMB",
    "kriged_line": "gp(CRIME, nu=2.5)",
    "cyclic": "ps(CRIME, k=4, period=30)",
    "three_way": "ti(CRIME, PLUMB, step, k=1)",
    "surface_by": "te(CRIME, PLUMB, k=1, by=DISCBD)",
}
QUICK = {"ps-sac", "te-scaling_factors", "mrf-sar", "bym2-sem", "rw2-gamlss", "re_correlated-sar"}
QUICK |= {"product-spatial_filter", "fe-sac", "fe-gamlss", "gp-sac", "kriged_line-spatial_filter"}
CASES = [
    pytest.param(word, factory, marks=[] if f"{word}-{factory}" in QUICK else pytest.mark.long)
    for word in TERMS | FORMS
    for factory in zoo.ARGUMENTS
]


def test_every_kind_of_the_package_is_listed():
    ours = {word for word, kind in KINDS.items() if kind.__module__.startswith("spatialzoo")}
    assert ours == {*TERMS, "linear"}  # that one is the line inside scaled()


def build(term, factory, **options):
    if factory == "spatial_filter":  # its mean takes no penalised term
        return zoo.build(factory, FRAME, sigma=term, priors=None, regions={"cell": PIECES})
    formula = f"{zoo.ARGUMENTS[factory].get('formula', zoo.FORMULA)} + {term}"
    return zoo.build(factory, FRAME, formula=formula, regions={"cell": PIECES}, **options)


@pytest.mark.parametrize(("word", "factory"), CASES)
def test_a_term_in_a_factory(word, factory, tmp_path):
    text = (TERMS | FORMS)[word]
    model = build(text, factory)
    fit = zoo.draw(model, 10, tune=20, chains=1)
    assert fit.posterior.attrs["sampler"] != "pymc"
    assert set(fit.posterior) == {each.name for each in model.free_RVs + model.deterministics}
    assert not [name for name in fit.posterior if name.endswith("_raw")]
    assert np.isfinite(pymc_log_density(model)(next(each_draw(fit))))

    values = sz.effect(model, fit, text, at=FRAME)
    assert sz.predict(model, fit, kind="terms").notnull().all()
    assert values.name in sz.prior_summary(model)
    assert values.std("obs").min() > 0
    assert values.name in sz.estimate(model).edf
    assert all(ax.has_data() for ax in np.ravel(sz.plot.effect(model, fit, text)))
    plt.close("all")

    sz.save(tmp_path / "fit.nc", model, fit)
    again = sz.predict(*sz.load(tmp_path / "fit.nc"), FRAME[::-1], replace=True)
    np.testing.assert_allclose(again[..., ::-1], sz.predict(model, fit), rtol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("factory", [*sorted(zoo.ARGUMENTS.keys() - {"spatial_filter"}), "student"])
@pytest.mark.parametrize("word", [word for word in TERMS | FORMS if word not in ("ps", "te", "ti")])
def test_its_draws_have_pymcs_density(word, factory):
    """A filter's posterior is partly discrete, so these identities do not apply to it."""
    text = (TERMS | FORMS)[word]
    model = build(text, "sac", errors="student") if factory == "student" else build(text, factory)
    thin = 1 if word == "ps_monotone" else 2  # its sweeps repeat their moves
    assert_draws_have_pymcs_density(model, zoo.draw(model, 400, tune=100, chains=1, thin=thin))
