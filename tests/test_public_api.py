"""The public names and signatures are a promise. Add to `public_api.txt`; never take away."""

import inspect
from pathlib import Path

import pytest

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


# These now resolve to what suits the data. An explicit value means what it meant.
RESOLVED = {"spatialzoo.models.spatial_filter": {"c", "inclusion", "threshold"}}
RESOLVED |= {"spatialzoo.weights.eigenvectors": {"threshold"}, "spatialzoo.weights.extend": {"k"}}


def public_api():
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path, value
            for member in MEMBERS.get(name, "").split():
                yield f"{path}.{member}", getattr(value, member)


def promised():
    """Each name, and its arguments as text if it has any."""
    for line in (Path(__file__).parent / "public_api.txt").read_text().splitlines():
        path, bracket, arguments = line.partition("(")
        yield path, bracket + arguments


def test_the_public_names_are_those_promised():
    assert sorted(dict(public_api())) == sorted(dict(promised()))


@pytest.mark.parametrize(("path", "text"), [each for each in promised() if each[1]])
def test_a_promised_call_still_binds(path, text):
    stub = {"inf": float("inf")}
    exec(f"def call{text}: pass", stub)
    before = inspect.signature(stub["call"]).parameters
    now = inspect.signature(dict(public_api())[path]).parameters
    now = {name: each for name, each in now.items() if not name.startswith("_")}
    assert [name for name in now if name in before] == list(before)
    for name, parameter in now.items():
        if name not in before:
            assert parameter.kind is parameter.KEYWORD_ONLY
            assert parameter.default is not parameter.empty
            continue
        assert parameter.kind is before[name].kind
        is_same = before[name].default in (parameter.default, parameter.empty)
        assert is_same or name in RESOLVED.get(path, ())
