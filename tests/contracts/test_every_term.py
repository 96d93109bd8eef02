"""Every kind of term, in every factory, with all that users ask of a term."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import zoo
from support import each_draw, pymc_log_density

import spatialzoo as sz
from spatialzoo.terms.term import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # 49 rows are few for most of them

FRAME = zoo.FRAME.assign(cell=np.arange(49) % 6)
PIECES = {0: [1], 1: [0, 2], 2: [1], 3: [4], 4: [3], 5: []}
TERMS = {
    "ps": "ps(CRIME, k=2)",
    "te": "te(CRIME, PLUMB, k=1)",
    "ti": "ti(CRIME, PLUMB, k=1)",
    "re": "re(cell)",
    "mrf": "mrf(cell)",
}
QUICK = {"ps-sac", "te-scaling_factors", "ti-sem", "re-ps_sem", "mrf-sar", "mrf-spatial_filter"}
CASES = [
    pytest.param(word, factory, marks=[] if f"{word}-{factory}" in QUICK else pytest.mark.long)
    for word in TERMS
    for factory in zoo.ARGUMENTS
]


def test_every_kind_of_the_package_is_listed():
    ours = {word for word, kind in KINDS.items() if kind.__module__.startswith("spatialzoo")}
    assert ours == {*TERMS, "linear"}  # that one is the line inside scaled()


def build(term, factory):
    if factory == "spatial_filter":  # its mean takes no penalised term
        return zoo.build(factory, FRAME, sigma=term, priors=None, regions={"cell": PIECES})
    formula = f"{zoo.ARGUMENTS[factory].get('formula', zoo.FORMULA)} + {term}"
    return zoo.build(factory, FRAME, formula=formula, regions={"cell": PIECES})


@pytest.mark.parametrize(("word", "factory"), CASES)
def test_a_term_in_a_factory(word, factory, tmp_path):
    text = TERMS[word]
    model = build(text, factory)
    fit = zoo.draw(model, 10, tune=20, chains=1)
    assert fit.posterior.attrs["sampler"] != "pymc"
    assert set(fit.posterior) == {each.name for each in model.free_RVs + model.deterministics}
    assert not [name for name in fit.posterior if name.endswith("_raw")]
    assert np.isfinite(pymc_log_density(model)(next(each_draw(fit))))

    values = sz.effect(model, fit, text, at=FRAME)
    assert values.name in sz.prior_summary(model)
    assert values.std("obs").min() > 0
    assert values.name in sz.estimate(model).edf
    assert sz.plot.effect(model, fit, text).has_data()
    plt.close("all")

    sz.save(tmp_path / "fit.nc", model, fit)
    again = sz.predict(*sz.load(tmp_path / "fit.nc"), FRAME[::-1], replace=True)
    np.testing.assert_allclose(again[..., ::-1], sz.predict(model, fit), rtol=1e-7)
