"""A model's priors in words, with the defaults filled in."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ..priors import Fixed, InverseGamma
from ..priors.scales import HalfStudent
from ..specs.autoregressive.priors import FixedRatio
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.base import Spec, require_spec
from ..specs.distributional.parts import DensePart, Part
from ..specs.distributional.priors import WEAK
from ..specs.distributional.spec import DistributionalSpec
from ..specs.noise.model import Noise
from ..specs.selection.priors import WIDE
from ..specs.selection.spec import SelectionSpec
from ..terms.regions import RegionTerm

_ORTHOGONAL = "for the columns once orthogonal and of sd 1"


class _InFull(pd.Series):
    """pandas would cut each text at 50 characters."""

    def __repr__(self) -> str:
        width = max(map(len, self.index))
        return "\n".join(f"{name:<{width}}  {text}" for name, text in self.items())


def prior_summary(model: pm.Model) -> pd.Series:
    """The prior of each variable, as text. Numbers are in the data's units.

    With a formula for sigma, "sigma" in the text is its geometric mean over the rows.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> sz.prior_summary(sz.models.sar("CRIME ~ INC", city.frame, city.graph))["rho"]
    'ScaledBeta(d=1.01) on (-1, 1)'
    """
    spec: Spec = require_spec(model, "prior_summary")
    given = spec.arguments["priors"]
    if isinstance(spec, AutoregressiveSpec):
        rows = _autoregressive(spec, given) | _noise(spec.noise, given)
    elif isinstance(spec, SelectionSpec):
        rows = _selection(spec) | _noise(spec.noise, given)
    else:
        assert isinstance(spec, DistributionalSpec)
        rows = _parts(spec.parts.values(), spec.units, given)
    return _InFull(rows, name="prior", dtype=object)


def _text(prior: Any) -> str:
    if isinstance(prior, HalfStudent):
        return f"HalfStudent(nu=3, scale={prior.scale:.3g})"
    values = ((field.name, getattr(prior, field.name)) for field in fields(prior))
    inside = (f"{name}={v:.4g}" if isinstance(v, float) else f"{name}={v}" for name, v in values)
    return f"{type(prior).__name__}({', '.join(inside)})" + " on its square" * isinstance(
        prior, InverseGamma
    )


def _own(given: Any, name: str) -> Any:
    return given.get(name) if isinstance(given, Mapping) else None


def _autoregressive(spec: AutoregressiveSpec, given: Any) -> dict[str, str]:
    rows = {}
    if (own := _own(given, "beta")) is not None:
        rows["beta"] = _text(own)
    elif spec.design.linear_size and given == "paper":
        rows["beta"] = "Normal(0, 1e6 sigma)"
    elif spec.design.linear_size:
        rows["beta"] = (
            f"Normal(0, {spec.design.wide_sd:.3g}) {_ORTHOGONAL}; an intercept is centred "
            "on the response's mean, less its lag's"
        )
    for name, each in spec.priors.spatial.items():
        if isinstance(each.prior, Fixed):
            rows[name] = _text(each.prior)
        else:
            rows[name] = (
                f"ScaledBeta(d={each.prior.d:g}) on ({each.region.lower:.4g}, {each.region.upper:.4g})"
                + ", for each axis of the support of the pair" * (each.region.axes == 2)
            )
    for smooth, prior in zip(spec.smooths, (s.prior for s in spec.priors.smooths), strict=True):
        rows[smooth.name] = _penalised(smooth.name)
        if isinstance(prior, FixedRatio):
            rows[f"{smooth.name}_sd"] = f"{prior.value:.3g} sigma, which gives the edf"
        else:
            rows[f"{smooth.name}_sd"] = "sigma times " * isinstance(prior, HalfStudent) + _text(
                prior
            )
    return rows


def _selection(spec: SelectionSpec) -> dict[str, str]:
    priors, share = spec.priors, spec.priors.inclusion
    wide = f"{WIDE * priors.wide_unit:.3g}"
    rows = {"Intercept": "Flat()"}
    if priors.wide_level or np.isfinite(priors.level_sd):
        sd = wide if priors.wide_level else f"{priors.level_sd:g} sigma"
        rows["Intercept"] = f"Normal({spec.level:.4g}, {sd}) for the mean prediction"

    if isinstance(priors.variance, InverseGamma):
        slab = "Normal(0, sqrt(c) sigma) for the finest eigenvector, and wider for broader ones"
    else:
        slab = f"Normal(0, {np.sqrt(priors.variance):.4g} sigma)"
    if spec.arguments["standardize"]:
        slab += ", per sd of a covariate"
    if priors.zellner:
        slab = f"GPrior(g={priors.variance:g})"
    rows["beta"] = f"{slab}, if included"
    rows["included"] = f"Bernoulli({share:g})" if isinstance(share, float) else _text(share)
    if priors.kept:
        rows["beta"] += f"; the formula's own have Normal(0, {wide}) {_ORTHOGONAL}"
        rows["included"] += "; the formula's own columns are always in"
    if isinstance(c := priors.variance, InverseGamma):
        rows["c"] = f"InverseGamma(alpha={c.alpha:g}, beta={c.beta:g})"
    return rows


def _noise(noise: Noise, given: Any) -> dict[str, str]:
    if noise.scale is None:
        rows = {"sigma": _text(noise.sigma)}
    else:
        rows = _parts(noise.scale.parts, {"sigma": 1.0}, given)
    return rows | ({"nu": _text(noise.nu)} if noise.student else {})


def _parts(parts: Iterable[Part], units: dict[str, float], given: Any) -> dict[str, str]:
    rows = {}
    for part in parts:
        weak = f"Normal(0, {WEAK * units[part.parameter]:.3g}) {_ORTHOGONAL}"
        if not isinstance(part, DensePart):
            if not part.is_level:  # levels are no variable of their own
                rows[part.name] = _regional(part.term)
        elif part.name != f"{part.parameter}_beta":
            rows[part.name] = _penalised(part.name) if part.smoothing.size else weak
        elif (own := _own(given, part.name)) is not None:
            rows[part.name] = _text(own)
        else:
            rows[part.name] = f"{weak}, around a constant fit" if len(part.root) else "Flat()"
        if part.smoothing.size:
            rows[f"{part.name}_sd"] = _text(part.smoothing.prior)
    return rows


def _regional(term: RegionTerm) -> str:
    text = f"{'Normal' if term.field is None else 'ICAR'} with the sd {term.name}_sd"
    if term.kind != "re":
        text += ", summing to zero" if term.weights is None else ", summing to zero over the rows"
    if term.levels is not None:
        text += f", plus a Normal level for each component, with the sd {term.levels.name}_sd"
    if term.kind == "scale":
        text = f"{'exp(alpha)' if term.positive else '1 + alpha'}, where alpha is {text}"
    return text


def _penalised(name: str) -> str:
    return f"Normal, with its penalty over {name}_sd squared as the precision"
