"""A model's log-determinants, made accurate where a pilot estimate says that rho and lam lie."""

from dataclasses import replace

import numpy as np

from ..._choices import recorded
from ...dependence.log_determinant import Tabulation
from ...dependence.region import Region
from ...dependence.stability import StableSet
from ...priors import Fixed, ScaledBeta
from ...specs.responses.regression import TOLERATED_SHIFT, warn_of_shift
from ...specs.responses.spatial import TIME_NAMES
from .densities import Posterior
from .model import Model

SUPPORT = "support of rho"
"""The name under which the sides of a pair's support are learnt."""

_IS_WINDOW = "the support is a window on a flat prior"
_MOST_MOVES = 4  # of a pair's support; the first usually settles it
_CLOUD, _CLOUD_WIDTH = 400, 1.5  # points; pilot sds

type _Work = dict[str, Tabulation]


def with_log_determinants(model: Model, method: str) -> Model:
    if len(model.process.spatial_lags) == 2:
        model, work = _settle_support(model, method)
    else:
        model, work = _tabulate(model, method)
    if any(each.table.method == "series" for each in work.values()):
        return _refine_series(model, work)
    return model


def log_prior_share(model: Model) -> float:
    """The log of the prior's mass in a pair's window, on which the model normalises it."""
    if _IS_WINDOW not in model.spec.choices.learnt:
        return 0.0
    return float(np.log(StableSet(*model.process.lags).share_of(_support(model))))


def _tabulate(model: Model, method: str) -> tuple[Model, _Work]:
    process = model.process
    priors = {name: x for name, x in model.response.spatial.items() if name not in TIME_NAMES}
    if process.spatial_lags == (process.error,):
        wide = any(prior.wide for prior in priors.values())
        work = dict.fromkeys(priors, Tabulation(process.spatial_lags, method, wide=wide))
    else:
        graphs = {"rho": process.spatial_lags, "lam": process.error_lags}
        work = {}
        for name, prior in priors.items():
            pair = prior.region if prior.region.axes == 2 else None
            work[name] = Tabulation(graphs[name], method, wide=prior.wide, region=pair)
    return _with_tables(model, work), work


def _with_tables(model: Model, work: _Work) -> Model:
    tables = {name: each.table for name, each in work.items()}
    process = replace(model.process, lag_logdet=tables.get("rho"), error_logdet=tables.get("lam"))
    return model.with_response(process=process)


def _settle_support(model: Model, method: str) -> tuple[Model, _Work]:
    """A flat prior on the stable pairs needs only a window on them that holds the posterior.

    Any other Beta prior takes its shape from the window, which must then not depend on the data.
    """
    known, prior = recorded().learnt, model.response.spatial["rho"].prior
    stable = StableSet(*model.process.lags)
    moves = 0
    if SUPPORT in known:
        model = _on_support(model, Region(-1.0, 1.0, known[SUPPORT]))
    elif isinstance(prior, Fixed):
        model = _on_support(model, _around_fixed(prior, stable, _support(model)))
    elif prior.d <= ScaledBeta().d:
        moves, known[_IS_WINDOW] = _MOST_MOVES, True
    model, work = _tabulate(model, method)

    noise = _CLOUD_WIDTH * np.random.default_rng(0).standard_normal((_CLOUD, 2))
    for _ in range(moves):
        centre, root = _pilot(model)
        directions = np.linalg.qr(root[:, :2], mode="r")
        window = stable.window(centre[:2] + noise @ directions, _support(model))
        if window is _support(model):
            break
        model, work = _tabulate(_on_support(model, window), method)
    known[SUPPORT] = _support(model).sides
    return model, work


def _around_fixed(prior: Fixed, stable: StableSet, support: Region) -> Region:
    rho = prior.broadcast("rho", 2)
    window = stable.window(rho[None], support)
    if not window.contains(rho):
        raise ValueError(f"priors: the model is not stable, or barely, at rho = {prior.value!r}.")
    return window


def _support(model: Model) -> Region:
    return model.response.spatial["rho"].region


def _on_support(model: Model, region: Region) -> Model:
    spatial = model.response.spatial | {
        "rho": replace(model.response.spatial["rho"], region=region)
    }
    return model.with_response(spatial=spatial)


def _refine_series(model: Model, work: _Work) -> Model:
    """Alternate between a pilot estimate and the terms and probes that it calls for."""
    usual_sd = (
        len(model.response.y) ** -0.5 / model.response.links.neighbours[0].radius
    )  # for a fixed rho or lam
    improved = True
    while improved:
        mode, root = _pilot(model)
        spread = np.linalg.norm(root, axis=0)
        centre, sd = (
            model.response.named_spatial(values)
            for values in (mode, np.where(spread > 0, spread, usual_sd))
        )
        errors, changes = zip(
            *(each.refine(centre[name], sd[name], TOLERATED_SHIFT) for name, each in work.items()),
            strict=True,
        )
        improved = any(changes)
        model = _with_tables(model, work).with_response(series_error=max(errors))
    if model.response.series_error > TOLERATED_SHIFT:
        warn_of_shift(model.response.series_error)
    return model


def _pilot(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The mode of each rho and lam, and R such that R'R is about their covariance."""
    posterior = Posterior(model)
    mode = posterior.modes[0].point
    root = np.linalg.cholesky(posterior.covariance(mode)) if len(mode) else np.zeros((0, 0))
    spatial = posterior.coordinates.unpack(np.vstack([mode, mode - root.T, mode + root.T])).spatial
    below, above = spatial[1:].reshape(2, len(mode), spatial.shape[1])
    return spatial[0], (above - below) / 2
