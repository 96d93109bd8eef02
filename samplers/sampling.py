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
from .._progress import LateProgress
from ..estimators.outliers import warn_of_outliers
from ..models.attachment import Attachment, add_deterministics, find_attachment, require_solver
from ..numerics.threads import one_blas_thread
from ..numerics.workers import is_joblib_worker, may_start_processes
from ..solvers.blocks.solver import BlockSolver
from ..solvers.conjugate.solver import ConjugateSolver
from ..solvers.joint.solver import JointSolver
from ..solvers.latent.solver import LatentSolver
from ..solvers.selection.solver import SelectionSolver
from ..solvers.solver import Solver
from ..specs.spec import DIGEST, Spec
from ..specs.variables import Draws
from .blocks import BlockSampler
from .bounds import warn_of_bounds
from .chains import Batch, Plan, Sampler, run_chains
from .conjugate import CollapsedSampler
from .joint import JointSampler
from .latent import LatentSampler
from .mixing import warn_of_poor_mixing
from .papers.add_delete_swap import AddDeleteSwapSampler
from .papers.alternating import AlternatingSampler
from .papers.sar_thesis import ThesisSampler
from .selection import FlipSampler
from .sizes import require_feasible
from .weighted_selection import WeightedFlipSampler

type Seed = int | np.random.SeedSequence | np.random.Generator | None

_SAMPLERS: dict[type[Solver], dict[str, Any]] = {
    ConjugateSolver: {"auto": CollapsedSampler, "paper": ThesisSampler},
    JointSolver: {"auto": JointSampler},
    LatentSolver: {"auto": LatentSampler},
    BlockSolver: {"auto": BlockSampler, "paper": AlternatingSampler},
    SelectionSolver: {"auto": FlipSampler, "paper": AddDeleteSwapSampler},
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
        A model from `sz.models`, to which you may have added a `pm.Deterministic`. Any other, or
        one with a further variable, a potential or a PyMC distribution as a prior, goes to
        `pm.sample`, with a warning.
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
    random_seed
        The same seed gives the same draws.
    progressbar
        Show a bar once the work has taken a few seconds.
    method
        "auto" uses the model's structure, "paper" is the algorithm of the model's paper, and
        "pymc" is `pm.sample`, which then gets the `sampler_options`.
    sampler_options
        Keywords of `pm.sample`, or of the filter paper's sampler.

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

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
    >>> list(sz.sample(model, random_seed=1).posterior.data_vars)
    ['beta', 'rho', 'sigma']
    """
    require_choice("method", method, ("auto", "paper", "pymc"))
    plan = Plan(
        require_count("draws", draws),
        None if tune is None else require_count("tune", tune, 0),
        require_count("thin", thin),
    )
    chains = require_count("chains", chains)
    cores = min(chains, os.cpu_count() or 1) if cores is None else require_count("cores", cores)
    attachment = find_attachment(model)
    spec = attachment.spec if isinstance(attachment, Attachment) else None
    solver = (
        attachment.solver_of_posterior(model) if isinstance(attachment, Attachment) else attachment
    )
    require_feasible(model, plan, chains, thins_last=isinstance(solver, str) or method == "pymc")
    seeds = seed_sequence(random_seed).spawn(chains + 1)
    if isinstance(solver, str) and method == "paper":
        raise ValueError(f"method='paper' needs the model's structure, but {solver}.")
    if isinstance(solver, str) and method == "auto":
        warn(f"sz.sample falls back to pm.sample, because {solver}. method='pymc' hides this note.")
    if isinstance(solver, str) or method == "pymc":
        if executor is not None:
            warn("pm.sample takes no executor, so the chains run on this machine's cores.")
        if not may_start_processes():
            cores = 1
        options = {"chains": chains, "cores": cores, "progressbar": progressbar, **sampler_options}
        tree = _sample_with_pymc(model, spec, plan, seeds[0], options)
        method = "pymc"
    else:
        run = partial(run_chains, cores=cores, executor=executor)
        with LateProgress("Sampling", progressbar):
            tree = _sample_with_ours(solver, method, plan, seeds, sampler_options, run)
            add_deterministics(model, tree)
    posterior = tree["posterior"].to_dataset()
    with LateProgress("Checking the chains", progressbar):
        warn_of_poor_mixing(posterior, model, method)
        if spec is not None:
            warn_of_bounds(spec, posterior)
    return tree


def sample_briefly(model: pm.Model, draws: int, random_seed: Seed) -> xr.DataTree:
    """One chain of `sample`, for work that averages over many fits and needs no precise one.

    It warns of a chain that hardly moves, but not of a short one.
    """
    solver = require_solver(model, "cross_validate", of_posterior=True)
    plan = Plan(draws, None, 1)
    require_feasible(model, plan, 1)
    seeds = seed_sequence(random_seed).spawn(2)
    run = partial(run_chains, cores=1, executor=None)
    tree = _sample_with_ours(solver, "auto", plan, seeds, {}, run)
    posterior = tree["posterior"].to_dataset()
    warn_of_poor_mixing(posterior, model, "brief")
    warn_of_bounds(solver.spec, posterior)
    return tree


def _sample_with_ours(
    solver: Solver,
    method: str,
    plan: Plan,
    seeds: list[np.random.SeedSequence],
    sampler_options: dict[str, Any],
    run: Callable[[Sampler, Plan, list[np.random.SeedSequence]], Batch],
) -> xr.DataTree:
    """The first seed sets the sampler up, and each of the others runs a chain."""
    spec, kind = solver.spec, _choose_sampler(solver, method)
    if unknown := set(sampler_options) - set(list(inspect.signature(kind).parameters)[3:]):
        raise TypeError(
            f"This sampler has no option {listing(sorted(unknown))}. Options of pm.sample need "
            "method='pymc'."
        )
    started = time.perf_counter()
    with one_blas_thread():
        rng = np.random.default_rng(seeds[0])
        sampler: Sampler = kind(solver, plan, rng, **sampler_options)
        result = run(sampler, plan, seeds[1:])
    joined = {
        name: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]) for name, x in result.draws.items()
    }
    warn_of_outliers(spec, joined)
    shape = next(iter(result.draws.values())).shape[:2]
    completed: Draws = {
        name: values.reshape(*shape, *values.shape[1:])
        for name, values in spec.with_auxiliary(joined, rng).items()
    }
    attrs = {"sampler": sampler.name, "sampling_time": time.perf_counter() - started}
    return spec.to_tree(completed, attrs | sampler.attrs(joined), result.stats)


def _choose_sampler(solver: Solver, method: str) -> Any:
    samplers = _SAMPLERS[type(solver)]
    if isinstance(solver, SelectionSolver) and not solver.noise.plain:
        samplers = {"auto": WeightedFlipSampler}
    if method not in samplers:
        raise ValueError(
            "The paper's sampler needs normal errors with a constant sigma. Leave out "
            "method='paper'."
        )
    return samplers[method]


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):  # a copy, since spawning changes it
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    return np.random.SeedSequence(seed)


def _sample_with_pymc(
    model: pm.Model,
    spec: Spec | None,
    plan: Plan,
    seed: np.random.SeedSequence,
    options: dict[str, Any],
) -> xr.DataTree:
    if plan.tune is not None:
        options["tune"] = plan.tune
    if is_joblib_worker():
        options["cores"] = 1
    seed_value = int(seed.generate_state(1)[0])
    tree = pm.sample(plan.draws * plan.thin, model=model, random_seed=seed_value, **options)
    for name, group in list(tree.children.items()):
        if plan.thin > 1 and "draw" in group.dims and not name.startswith("warmup"):
            thinned = group.to_dataset().isel(draw=slice(plan.thin - 1, None, plan.thin))
            tree[name] = thinned.assign_coords(draw=np.arange(thinned.sizes["draw"]))
    tree["posterior"].attrs["sampler"] = "pymc"
    if spec is not None:
        tree["posterior"].attrs[DIGEST] = spec.digest
    return tree
