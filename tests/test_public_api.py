"""The public names and signatures are a promise. Add to `public_api.txt`; never change a line."""

import inspect
from pathlib import Path

import spatialzoo as sz

MODULES = (sz, sz.data, sz.families, sz.models, sz.ops, sz.plot, sz.priors, sz.weights)
MEMBERS = {
    "Estimate": "aic bic conf_int cov fitted gaic params path sample std_errors summary",
    "Family": "cdf cdf_below guess information log_density log_pdf mean quantile random",
    "SAR": "dist",
    "CAR": "ids to_pymc",
    "ICAR": "ids to_pymc",
    **dict.fromkeys(
        ["Fixed", "Flat", "HalfNormal", "InverseGamma", "Normal", "ScaledBeta", "ShiftedGamma"],
        "to_pymc",
    ),
}


def signature(value):
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)):
        return ""
    parameters = inspect.signature(value).parameters.values()
    public = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return str(inspect.Signature(public))


def public_api():
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path + signature(value)
            for member in MEMBERS.get(name, "").split():
                yield f"{path}.{member}{signature(getattr(value, member))}"


def test_the_public_names_and_signatures_are_as_promised():
    promised = (Path(__file__).parent / "public_api.txt").read_text().splitlines()
    assert sorted(public_api()) == promised
