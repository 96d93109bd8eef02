"""The solver that suits a model's structure."""

from ..specs.spec import Spec
from .blocks.solver import BlockSolver
from .conjugate.solver import ConjugateSolver
from .joint.solver import JointSolver
from .latent.solver import LatentSolver
from .selection.solver import SelectionSolver
from .solver import Solver

SOLVERS: tuple[type[Solver], ...] = (
    LatentSolver,
    ConjugateSolver,
    JointSolver,
    BlockSolver,
    SelectionSolver,
)
"""The quickest first."""


def choose_solver(spec: Spec) -> Solver | str:
    """The first that accepts it, or else all their reasons."""
    reasons = []
    for kind in SOLVERS:
        if (reason := kind.refusal(spec)) is None:
            return kind.of(spec)
        reasons.append(reason)
    return "no solver accepts this model: " + "; ".join(reasons)
