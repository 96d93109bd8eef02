"""Files of every released format mean what they meant. `saved/write.py` wrote them, once."""

from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import zoo
from support import NO_COMPILER, each_draw, long_but, pymc_log_density

import spatialzoo as sz
from spatialzoo._choices import learnt
from spatialzoo.terms import splines

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")
FILES = sorted((Path(__file__).parents[1] / "saved").glob("format_*.nc"))
SAMPLED_QUICKLY = ("two_graphs", "kernel_filter", "format_1_components")


def density_as_recorded(model):
    """Files with `_raw` variables recorded the density of those, which differs by their volumes."""
    density = pymc_log_density(model)
    mapped = [rv for rv in model.free_RVs if hasattr(rv.owner.op, "mapping")]
    # A field on a graph was centred then too.
    mapped = [rv for rv in mapped if rv.owner.op.name != "structured_normal"]
    volumes = [rv.owner.op.mapping.log_volume(None, *rv.owner.inputs[1:]) for rv in mapped]
    outputs = [pt.as_tensor(sum(volumes, np.float64(0)))]
    if "slab" in model.named_vars:
        slab = model["slab"].owner
        outputs.append(slab.op.mapping.value(model["slab"], *slab.inputs[1:]))
    derive = pm.pytensorf.compile(model.free_RVs, outputs, on_unused_input="ignore", **NO_COMPILER)

    def at(draw):
        if not any(name.endswith("_raw") for name in draw):
            return density(draw)
        if "included" in draw:
            draw = draw | {"slab": draw["beta_raw"], "included_share": draw.get("inclusion_raw")}
        volume, *slab = derive(*(draw[rv.name] for rv in model.free_RVs))
        for name in (name for name in draw if name.endswith("_sd") and f"{name}_raw" in draw):
            volume = volume + np.log(draw[name] / draw[f"{name}_raw"]).sum()
        return density(draw | dict(zip(["slab"], slab, strict=False))) + volume

    return at


def assert_as_recorded(model, fit):
    if "predictions" in fit.children:
        np.testing.assert_allclose(sz.predict(model, fit), fit["predictions"]["mean"], rtol=1e-9)
        return
    recorded = fit["recorded"]
    np.testing.assert_allclose(sz.predict(model, fit), recorded["mean"], rtol=1e-8)
    np.testing.assert_allclose(
        sz.predict(model, fit, given="covariates"), recorded["given_covariates"], rtol=1e-8
    )
    np.testing.assert_allclose(sz.dic(model, fit)["dic"], recorded["dic"], rtol=1e-8)
    densities = list(map(density_as_recorded(model), each_draw(fit)))
    np.testing.assert_allclose(densities, recorded["log_density"], rtol=1e-7)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_file_gives_what_its_release_gave(file):
    assert_as_recorded(*sz.load(file))


@pytest.mark.parametrize("file", long_but(FILES[::9], FILES), ids=lambda file: file.stem)
def test_it_does_so_also_when_saved_again(file, tmp_path):
    sz.save(tmp_path / "again.nc", *sz.load(file))
    assert_as_recorded(*sz.load(tmp_path / "again.nc"))


@pytest.mark.filterwarnings("ignore:The .* coefficients absorb", "ignore:The posterior of")
@pytest.mark.parametrize(
    "file",
    [
        pytest.param(file, marks=[] if file.stem.endswith(SAMPLED_QUICKLY) else pytest.mark.long)
        for file in FILES
    ],
    ids=lambda file: file.stem,
)
def test_a_file_has_the_same_posterior_when_sampled_again(file):
    model, fit = sz.load(file)
    assert_as_recorded(model, fit)
    if "recorded" in fit.children:
        recorded = fit["recorded"].to_dataset()[["long_mean", "long_mcse"]].to_pandas()
        again = sz.sample(model, 500, chains=2, cores=1, random_seed=2)
        with np.errstate(invalid="ignore"):  # a candidate in every draw has no R-hat
            found = az.summary(again, round_to="none").loc[recorded.index]
        error = np.hypot(found["mcse_mean"].fillna(0), recorded["long_mcse"].fillna(0))
        assert (abs(found["mean"] - recorded["long_mean"]) <= 5 * error + 1e-12).all()


@pytest.fixture
def saved_spline(tmp_path):
    model = zoo.build("gamlss")
    sz.save(tmp_path / "fit.nc", model, fit := zoo.draw(model, 5))
    return tmp_path / "fit.nc", sz.predict(model, fit)


def test_a_file_keeps_its_choices_when_a_default_changes(saved_spline, monkeypatch):
    path, before = saved_spline

    def padded(name, learn):
        low, high, intervals, order = learn()
        return learnt(name, lambda: (low - 1, high + 1, intervals + 1, order))

    monkeypatch.setattr(splines, "learnt", padded)
    np.testing.assert_allclose(sz.predict(*sz.load(path)), before, rtol=1e-12)


def test_a_change_that_no_choice_records_is_refused(saved_spline, monkeypatch):
    basis = splines.Axis.basis
    monkeypatch.setattr(
        splines.Axis, "basis", lambda self, x, **_: basis(self, x + 0.01, quiet=True)
    )
    with pytest.raises(ValueError, match=r"mean something else, as the fitted value of id \d+"):
        sz.load(saved_spline[0])


@pytest.mark.filterwarnings("ignore:.*(overfits|island)")
def test_classical_fits_of_format_1_keep_its_defaults():
    saved = Path(__file__).parents[1] / "saved"
    model = sz.load(saved / "format_1_kernel_filter.nc")[0]
    assert sz.estimate(model).params.equals(sz.estimate(model, enter=0.05, remove=0.1).params)
    model = sz.load(saved / "format_1_components.nc")[0]
    start = sz.stepwise(model, scope={"mu": ["mrf(cell)"]})[1].path["gaic"][0]
    assert start == pytest.approx(sz.estimate(model).aic)
