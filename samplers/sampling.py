"""`sz.sample`: the fastest exact sampler that a model allows."""

import inspect
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._messages import listing, require_choice, require_count, warn
from ..numerics.threads import one_blas_thread
from ..numerics.workers import may_start_processes
from ..specs.autoregressive.spec import AutoregressiveSpec
from ..specs.base import DIGEST, Spec, find_spec, require_spec
from ..specs.distributional.spec import DistributionalSpec
from ..specs.outliers import warn_of_outliers
from ..specs.selection.spec import SelectionSpec
from .autoregressive import CollapsedSampler
from .autoregressive_joint import JointSampler
from .autoregressive_paper import ThesisSampler
from .bounds import warn_of_bounds
from .chains import Batch, Plan, Sampler, run_chains
from .distributional import BlockSampler
from .distributional_paper import AlternatingSampler
from .mixing import warn_of_poor_mixing
from .selection import AddDeleteSwapSampler, FlipSampler
from .selection_joint import WeightedFlipSampler

type Seed = int | np.random.SeedSequence | np.random.Generator | None

_NOISE_SAMPLERS: dict[type[Spec], Any] = {
    AutoregressiveSpec: JointSampler,
    SelectionSpec: WeightedFlipSampler,
}
_SAMPLERS: dict[type[Spec], dict[str, Any]] = {
    AutoregressiveSpec: {"auto": CollapsedSampler, "paper": ThesisSampler},
    DistributionalSpec: {"auto": BlockSampler, "paper": AlternatingSampler},
    SelectionSpec: {"auto": FlipSampler, "paper": AddDeleteSwapSampler},
}


def sample(
    model: pm.Model,
    draws: int = 1000,
    *,
    tune: int | None = None,
    chains: int = 4,
    thin: int = 1,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    method: str = "auto",
    executor: Executor | None = None,
    **sampler_options: Any,
) -> xr.DataTree:
    """Draw from the posterior of `model`.

    Parameters
    ----------
    model
        A model from `sz.models`. Any other, or one that you changed, goes to `pm.sample`, with a
        warning.
    draws, chains
        The draws that each chain keeps, and the number of chains.
    tune
        The length of the warm-up, for a sampler that has one. Each has its own default.
    thin
        Keep one of this many steps. Independent draws need no thinning.
    cores, executor
        The chains run on up to `cores` cores, if they are long enough to gain, or on a
        `concurrent.futures.Executor` or a Dask client. Neither changes the draws that a seed gives.
        Workers that `sample` starts end with the call. Inside a worker of `multiprocessing.Pool` or
        of Dask, which may start no processes, it starts none.
    progressbar
        Show a bar once the work has taken a few seconds.
    method
        "auto" uses the model's structure, "paper" is the algorithm of the model's paper, and
        "pymc" is `pm.sample`, which then gets the `sampler_options`.

    Returns
    -------
    xarray.DataTree
        With the variables and dims that `pm.sample` gives. `posterior.attrs["sampler"]` names the
        sampler that ran. After Ctrl-C it holds the draws so far.

    Warns
    -----
    UserWarning
        If any coefficient or hyperparameter has an R-hat over 1.01, or a bulk or tail effective
        sample size under 400; if the posterior piles up at an end of its support; or if gross
        outliers decide the fit.
    """
    require_choice("method", method, ("auto", "paper", "pymc"))
    plan = Plan(
        require_count("draws", draws),
        None if tune is None else require_count("tune", tune, 0),
        require_count("thin", thin),
    )
    chains = require_count("chains", chains)
    cores = min(chains, os.cpu_count() or 1) if cores is None else require_count("cores", cores)
    seeds = seed_sequence(random_seed).spawn(chains + 1)
    spec = find_spec(model)
    if isinstance(spec, str) and method == "paper":
        raise ValueError(f"method='paper' needs the model's structure, but {spec}.")
    if isinstance(spec, str) and method == "auto":
        warn(f"sz.sample falls back to pm.sample, because {spec}. method='pymc' hides this note.")
    if isinstance(spec, str) or method == "pymc":
        if executor is not None:
            warn("pm.sample takes no executor, so the chains run on this machine's cores.")
        if not may_start_processes():
            cores = 1
        options = {"chains": chains, "cores": cores, "progressbar": progressbar, **sampler_options}
        tree = _sample_with_pymc(model, spec, plan, seeds[0], options)
        method = "pymc"
    else:
        run = partial(run_chains, cores=cores, executor=executor, progressbar=progressbar)
        tree = _sample_with_ours(spec, method, plan, seeds, sampler_options, run)
    posterior = tree["posterior"].to_dataset()
    warn_of_poor_mixing(posterior, model, method)
    if isinstance(spec, Spec):
        warn_of_bounds(spec, posterior)
    return tree


def sample_briefly(model: pm.Model, draws: int, random_seed: Seed) -> xr.DataTree:
    """One chain of `sample`, for work that averages over many fits and needs no precise one.

    It warns of a chain that hardly moves, but not of a short one.
    """
    spec: Spec = require_spec(model, "sample")
    seeds = seed_sequence(random_seed).spawn(2)
    run = partial(run_chains, cores=1, executor=None, progressbar=False)
    tree = _sample_with_ours(spec, "auto", Plan(draws, None, 1), seeds, {}, run)
    posterior = tree["posterior"].to_dataset()
    warn_of_poor_mixing(posterior, model, "brief")
    warn_of_bounds(spec, posterior)
    return tree


def _sample_with_ours(
    spec: Spec,
    method: str,
    plan: Plan,
    seeds: list[np.random.SeedSequence],
    sampler_options: dict[str, Any],
    run: Callable[[Sampler, Plan, list[np.random.SeedSequence]], Batch],
) -> xr.DataTree:
    """The first seed sets the sampler up, and each of the others runs a chain."""
    kind = _choose_sampler(spec, method)
    if unknown := set(sampler_options) - set(list(inspect.signature(kind).parameters)[3:]):
        raise TypeError(
            f"This sampler has no option {listing(sorted(unknown))}. Options of pm.sample need "
            "method='pymc'."
        )
    started = time.perf_counter()
    with one_blas_thread():
        sampler: Sampler = kind(spec, plan, np.random.default_rng(seeds[0]), **sampler_options)
        result = run(sampler, plan, seeds[1:])
    joined = {name: np.concatenate(values) for name, values in result.draws.items()}
    warn_of_outliers(spec, joined)
    attrs = {"sampler": sampler.name, "sampling_time": time.perf_counter() - started}
    return spec.to_tree(result.draws, attrs | sampler.attrs(joined), result.stats)


def _choose_sampler(spec: Spec, method: str) -> Any:
    if isinstance(spec, AutoregressiveSpec | SelectionSpec) and not spec.noise.plain:
        if method == "paper":
            spec.noise.require_plain("The paper's sampler", "Leave out method='paper'.")
        return _NOISE_SAMPLERS[type(spec)]
    return _SAMPLERS[type(spec)][method]


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):  # a copy, since spawning changes it
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    return np.random.SeedSequence(seed)


def _sample_with_pymc(
    model: pm.Model,
    spec: Spec | str,
    plan: Plan,
    seed: np.random.SeedSequence,
    options: dict[str, Any],
) -> xr.DataTree:
    if plan.tune is not None:
        options["tune"] = plan.tune
    seed_value = int(seed.generate_state(1)[0])
    tree = pm.sample(plan.draws * plan.thin, model=model, random_seed=seed_value, **options)
    for name, group in list(tree.children.items()):
        if plan.thin > 1 and "draw" in group.dims and not name.startswith("warmup"):
            thinned = group.to_dataset().isel(draw=slice(plan.thin - 1, None, plan.thin))
            tree[name] = thinned.assign_coords(draw=np.arange(thinned.sizes["draw"]))
    tree["posterior"].attrs["sampler"] = "pymc"
    if isinstance(spec, Spec):
        tree["posterior"].attrs[DIGEST] = spec.digest
    return tree
