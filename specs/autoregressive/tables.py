"""A spec's log-determinants, made accurate where a pilot estimate says that rho and lam lie."""

from dataclasses import replace

import numpy as np

from ..._choices import recorded
from ...dependence.log_determinant import Tabulation
from ...dependence.region import Region
from ...dependence.stability import StableSet
from ...numerics.search import local_covariance
from ...priors import Fixed, ScaledBeta
from .densities import Posterior
from .spec import TOLERATED_SHIFT, AutoregressiveSpec, warn_of_shift

SUPPORT = "support of rho"
"""The name under which the sides of a pair's support are learnt."""

_IS_WINDOW = "the support is a window on a flat prior"
_MOST_MOVES = 4  # of a pair's support; the first usually settles it
_CLOUD, _CLOUD_WIDTH = 400, 1.5  # points; pilot sds

type _Work = dict[str, Tabulation]


def with_log_determinants(spec: AutoregressiveSpec, method: str) -> AutoregressiveSpec:
    if len(spec.process.lags) == 2:
        spec, work = _settle_support(spec, method)
    else:
        spec, work = _tabulate(spec, method)
    if any(each.table.method == "series" for each in work.values()):
        return _refine_series(spec, work)
    return spec


def log_prior_share(spec: AutoregressiveSpec) -> float:
    """The log of the prior's mass in a pair's window, on which the model normalises it."""
    if _IS_WINDOW not in spec.choices.learnt:
        return 0.0
    return float(np.log(StableSet(*spec.process.lags).share_of(_support(spec))))


def _tabulate(spec: AutoregressiveSpec, method: str) -> tuple[AutoregressiveSpec, _Work]:
    process, priors = spec.process, spec.priors.spatial
    if process.lags == (process.error,):
        wide = any(prior.wide for prior in priors.values())
        work = dict.fromkeys(priors, Tabulation(process.lags, method, wide=wide))
    else:
        graphs = {"rho": process.lags, "lam": process.error_lags}
        work = {}
        for name, prior in priors.items():
            pair = prior.region if prior.region.axes == 2 else None
            work[name] = Tabulation(graphs[name], method, wide=prior.wide, region=pair)
    return _with_tables(spec, work), work


def _with_tables(spec: AutoregressiveSpec, work: _Work) -> AutoregressiveSpec:
    tables = {name: each.table for name, each in work.items()}
    process = replace(spec.process, lag_logdet=tables.get("rho"), error_logdet=tables.get("lam"))
    return replace(spec, process=process)


def _settle_support(spec: AutoregressiveSpec, method: str) -> tuple[AutoregressiveSpec, _Work]:
    """A flat prior on the stable pairs needs only a window on them that holds the posterior.

    Any other Beta prior takes its shape from the window, which must then not depend on the data.
    """
    known, prior = recorded().learnt, spec.priors.spatial["rho"].prior
    stable = StableSet(*spec.process.lags)
    moves = 0
    if SUPPORT in known:
        spec = _on_support(spec, Region(-1.0, 1.0, known[SUPPORT]))
    elif isinstance(prior, Fixed):
        spec = _on_support(spec, _around_fixed(prior, stable, _support(spec)))
    elif prior.d <= ScaledBeta().d:
        moves, known[_IS_WINDOW] = _MOST_MOVES, True
    spec, work = _tabulate(spec, method)

    noise = _CLOUD_WIDTH * np.random.default_rng(0).standard_normal((_CLOUD, 2))
    for _ in range(moves):
        centre, root = _pilot(spec)
        directions = np.linalg.qr(root[:, :2], mode="r")
        window = stable.window(centre[:2] + noise @ directions, _support(spec))
        if window is _support(spec):
            break
        spec, work = _tabulate(_on_support(spec, window), method)
    known[SUPPORT] = _support(spec).sides
    return spec, work


def _around_fixed(prior: Fixed, stable: StableSet, support: Region) -> Region:
    rho = prior.broadcast("rho", 2)
    window = stable.window(rho[None], support)
    if not window.contains(rho):
        raise ValueError(f"priors: the model is not stable, or barely, at rho = {prior.value!r}.")
    return window


def _support(spec: AutoregressiveSpec) -> Region:
    return spec.priors.spatial["rho"].region


def _on_support(spec: AutoregressiveSpec, region: Region) -> AutoregressiveSpec:
    spatial = spec.priors.spatial | {"rho": replace(spec.priors.spatial["rho"], region=region)}
    return replace(spec, priors=replace(spec.priors, spatial=spatial))


def _refine_series(spec: AutoregressiveSpec, work: _Work) -> AutoregressiveSpec:
    """Alternate between a pilot estimate and the terms and probes that it calls for."""
    usual_sd = len(spec.y) ** -0.5 / spec.neighbours[0].radius  # for a fixed rho or lam
    improved = True
    while improved:
        mode, root = _pilot(spec)
        spread = np.linalg.norm(root, axis=0)
        centre, sd = (
            dict(zip(("rho", "lam"), spec.process.split(values), strict=True))
            for values in (mode, np.where(spread > 0, spread, usual_sd))
        )
        errors, changes = zip(
            *(each.refine(centre[name], sd[name], TOLERATED_SHIFT) for name, each in work.items()),
            strict=True,
        )
        improved = any(changes)
        spec = replace(_with_tables(spec, work), series_error=max(errors))
    if spec.series_error > TOLERATED_SHIFT:
        warn_of_shift(spec.series_error)
    return spec


def _pilot(spec: AutoregressiveSpec) -> tuple[np.ndarray, np.ndarray]:
    """The mode of each rho and lam, and R such that R'R is about their covariance."""
    posterior = Posterior(spec)
    mode = posterior.modes[0].point
    root = np.linalg.cholesky(local_covariance(posterior, mode)) if len(mode) else np.zeros((0, 0))
    spatial = posterior.coordinates.unpack(np.vstack([mode, mode - root.T, mode + root.T])).spatial
    below, above = spatial[1:].reshape(2, len(mode), spatial.shape[1])
    return spatial[0], (above - below) / 2
