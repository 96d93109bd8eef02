"""A predictor's linear columns in coordinates where every solver's problem is well conditioned."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._messages import count
from ...numerics.factored import Factored, Tall, joined
from ...terms.absorption import Absorption
from ...terms.linear import Columns
from ...terms.orthogonal import Orthogonal
from ...terms.smooth import Smooth
from ...terms.term import Term


@dataclass(frozen=True, eq=False)
class LinearBasis:
    """Maps from v = (theta, each rho, 1), where theta are the coefficients of `orthogonal`.

    X beta is `orthogonal @ theta + rest @ (rho, 1)`. In a regression `rest` also holds the lags of
    y and minus y, so that this sum is minus the residual, and theta = 0 is least squares.
    """

    design: Columns
    orthogonal: Tall
    rest: np.ndarray
    to_beta: np.ndarray
    standardised: np.ndarray
    """To the coefficients of orthogonal columns of sd 1, on which the default priors lie."""

    @property
    def size(self) -> int:
        return len(self.design.names)

    @classmethod
    def around_constant(
        cls, design: Columns, found: Orthogonal, unit: float, constant: float
    ) -> "LinearBasis":
        """At theta = 0, X beta is as near to `constant` as it can be."""
        size, orthogonal = found.size, _by_column(found.columns * unit)
        to_beta = found.uncentred(found.standardiser * unit)
        shares = constant * orthogonal.mean(axis=0) / unit**2
        if design.terms[:1] == ["Intercept"]:
            shares[1:] = 0  # but for rounding they are
        return cls(
            design=design,
            orthogonal=orthogonal,
            rest=orthogonal @ shares[:, None],
            to_beta=np.column_stack([to_beta, to_beta @ shares]),
            standardised=unit * np.eye(size, size + 1),
        )

    @classmethod
    def around_least_squares(
        cls, design: Columns, found: Orthogonal, unit: float, lags: int
    ) -> "LinearBasis":
        """The last columns of `found` are the lags of y, and y."""
        size, outcomes = found.size, slice(-lags - 1, None)
        signs = np.r_[-np.ones(lags), 1.0]
        projection = found.inverse @ found.root[:size, outcomes]
        centred_beta = np.column_stack([found.standardiser * unit, projection * signs])
        to_beta = found.uncentred(centred_beta)
        to_beta[:1, size:] += found.means[outcomes] * signs
        return cls(
            design=design,
            orthogonal=_by_column(found.columns * unit),
            rest=(found.centred[:, :size] @ projection - found.centred[:, outcomes]) * signs,
            to_beta=to_beta,
            standardised=found.root[:size, :size] @ centred_beta / np.sqrt(len(found.centred)),
        )


def _by_column(columns: Tall) -> Tall:
    return columns if isinstance(columns, Factored) else np.asfortranarray(columns)


def orthogonalise(
    design: Columns,
    terms: Sequence[Term],
    frame: pd.DataFrame,
    *,
    subject: str,
    outcomes: Sequence[tuple[str, str, np.ndarray]] = (),
    absorption: Absorption | None = None,
) -> Orthogonal:
    """Refuses columns that repeat each other, or the straight lines that the splines hold.

    `subject` names the formula. `outcomes` are further columns, each with its name and the remedy
    if the others give it exactly. With an `absorption` all are demeaned, and have no intercept.
    """
    remedies = []
    for name, term in zip(design.names, design.terms, strict=True):
        remedy = f"Remove one of them from {subject}."
        if term.startswith(("W_", "W1_", "W2_")) and name.startswith(term.partition("_")[0]):
            remedy = "Remove it, or pass durbin= a list of terms without this one."
        remedies.append((name, remedy))
    blocks = [design.values]
    for smooth in terms:
        if isinstance(smooth, Smooth):
            blocks.append(smooth.basis(frame) @ smooth.transform[:, smooth.unpenalised])
            remedy = f"A spline holds the straight line too: use the covariate once in {subject}."
            remedies += [(smooth.text, remedy)] * blocks[-1].shape[1]
    coefficients = len(remedies) + max(len(outcomes) - 1, 0)
    coefficients += 0 if absorption is None else absorption.size
    if len(frame) <= coefficients:
        raise ValueError(
            f"There are {count(coefficients, 'coefficient')} in {subject}, but only "
            f"{count(len(frame), 'row')}. A model needs more rows than coefficients: use fewer terms."
        )
    columns = joined([*blocks, *(values for _, _, values in outcomes)])
    of_outcomes = [(name, remedy) for name, remedy, _ in outcomes]
    if absorption is not None:
        advice = f"Remove it from {subject}, or write re() for fe()."
        columns = np.asarray(columns)  # demeaned, they are not sparse
        columns = absorption.within(columns, [(name, advice) for name, _ in remedies] + of_outcomes)
        beside = f"That is so once {absorption.text} is taken out."
        remedies = [(name, f"{beside} {remedy}") for name, remedy in remedies]
    remedies += of_outcomes
    intercept = design.terms[:1] == ["Intercept"]
    return Orthogonal.of(columns, len(design.names), remedies, intercept=intercept)
