"""How a spec and its solver travel with a `pm.Model`, and whether they still describe it.

There are two questions. Is y's equation ours? Then every result applies. Is the posterior ours too?
Then the solver's own sampler does.
"""

from dataclasses import dataclass
from typing import Any

import pymc as pm
import xarray as xr

from .._messages import listing
from ..solvers.solver import Solver
from ..specs.spec import Spec
from ..specs.variables import RESPONSE


@dataclass(frozen=True, eq=False)
class Attachment:
    spec: Spec
    solver: Solver | str
    """Or why there is none."""
    equation: list[Any]
    posterior: list[Any]
    """The objects that define each. PyMC replaces or adds one whenever a user changes it."""

    def solver_of_posterior(self, model: pm.Model) -> Solver | str:
        """The solver, or why the model's posterior is not its own."""
        if not _identical(self.posterior, _posterior_objects(model)):
            return "this model was changed after it was built (a new variable or potential)"
        if self.spec.pymc_priors:
            return f"the prior of {listing(self.spec.pymc_priors)} is a PyMC distribution"
        return self.solver


def attach(model: pm.Model, spec: Spec, solver: Solver | str) -> pm.Model:
    objects = (_equation_objects(model, spec), _posterior_objects(model))
    model._spatialzoo = Attachment(spec, solver, *objects)
    return model


def _equation_objects(model: pm.Model, spec: Spec) -> list[Any]:
    y = model.named_vars.get(RESPONSE)
    return [y, model.rvs_to_values.get(y), *map(model.coords.get, ("obs", *spec.coords))]


def _posterior_objects(model: pm.Model) -> list[Any]:
    values, transforms = model.rvs_to_values.values(), model.rvs_to_transforms.values()
    return [*model.basic_RVs, *model.potentials, *values, *transforms]


def _identical(before: list[Any], now: list[Any]) -> bool:
    return len(before) == len(now) and all(a is b for a, b in zip(before, now, strict=True))


def find_attachment(model: pm.Model) -> Attachment | str:
    """Or the reason why there is none to trust."""
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"Expected a pm.Model, as from sz.models.sar, but got {type(model).__name__}."
        )
    attachment = getattr(model, "_spatialzoo", None)
    if attachment is None:
        return (
            "this model was not built by sz.models, or is a changed copy of one "
            "(from copy, pm.do or pm.observe)"
        )
    if not _identical(attachment.equation, _equation_objects(model, attachment.spec)):
        return "this model was changed after it was built (y, its data or a dim)"
    return attachment


def find_spec(model: pm.Model) -> Spec | str:
    attachment = find_attachment(model)
    return attachment if isinstance(attachment, str) else attachment.spec


def require_spec(model: pm.Model, caller: str) -> Spec:
    spec = find_spec(model)
    if isinstance(spec, str):
        raise ValueError(
            f"sz.{caller} needs the model's structure, but {spec}. Use a model as sz.models "
            "returns it, or work with the draws through PyMC and ArviZ."
        )
    return spec


def require_solver(model: pm.Model, caller: str, *, of_posterior: bool) -> Solver:
    """For work that ignores the priors, it need not be the solver `of_posterior`."""
    require_spec(model, caller)
    attachment = model._spatialzoo
    solver = attachment.solver_of_posterior(model) if of_posterior else attachment.solver
    if isinstance(solver, str):
        raise ValueError(
            f"sz.{caller} works without PyMC's graph, but {solver}. Use a model as sz.models returns "
            "it, with priors from sz.priors, or compare fits by leave-one-out with sz.compare."
        )
    return solver


def require_unchanged(
    model: pm.Model, caller: str, instead: str = "Use a model as sz.models returns it."
) -> Spec:
    """For work that builds the model again from its arguments, and so would lose any addition."""
    spec = require_spec(model, caller)
    if not _identical(model._spatialzoo.posterior, _posterior_objects(model)):
        raise ValueError(
            f"sz.{caller} builds the model again from its arguments, but this model was changed "
            f"after it was built (a new variable or potential). {instead}"
        )
    return spec


def added_deterministics(model: pm.Model) -> list[str]:
    """The names of the user's own."""
    ours = model._spatialzoo.spec.variables
    return [variable.name for variable in model.deterministics if variable.name not in ours]


def add_deterministics(model: pm.Model, tree: xr.DataTree) -> None:
    """Gives the posterior the user's own, which PyMC computes from the free variables."""
    if names := added_deterministics(model):
        posterior = tree["posterior"].to_dataset()
        added = pm.compute_deterministics(
            posterior, var_names=names, model=model, progressbar=False
        )
        tree["posterior"] = posterior.assign({name: added[name] for name in names})
