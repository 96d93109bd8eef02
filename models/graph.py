"""The one builder of PyMC models."""

import pymc as pm

from ..solvers.choice import choose_solver
from ..solvers.solver import Solver
from ..specs.graph_builder import GraphBuilder
from ..specs.spec import Spec
from .attachment import attach


def to_model(spec: Spec) -> pm.Model:
    """With the solver that suits it, which first settles whatever takes a fit."""
    solver = choose_solver(spec)
    return with_graph(spec if isinstance(solver, str) else solver.spec, solver)


def with_graph(spec: Spec, solver: Solver | str) -> pm.Model:
    coords = {dim: labels.to_numpy() for dim, labels in spec.coords.items()}
    with pm.Model(coords={**coords, "obs": spec.table.labels.to_numpy()}, model=None) as model:
        builder = GraphBuilder(spec.table.frame, spec.variables, spec.pymc_priors)
        spec.response.to_pymc(spec.predictors, builder)
    return attach(model, spec, solver)
