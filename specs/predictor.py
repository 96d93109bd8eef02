"""One parameter's predictor: an offset, plus the sum of its effects."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from ..numerics.factored import sparse_times
from ..numerics.squares import as_dense
from ..terms.absorption import Absorption
from ..terms.formula import Formula
from ..terms.linear import LinearTerms
from ..terms.regions import Regions
from ..terms.term import Term
from .effects.by_region import ByRegion
from .effects.coefficients import Coefficients
from .effects.curve import Curve
from .effects.effect import Effect, Linearised, Matrix, Rows, Share, Site
from .effects.scaling import Scaling
from .graph_builder import GraphBuilder
from .variables import Draws, Variable, draw_count

_MOST_DENSE_COLUMNS = 500  # of a sparse basis


@dataclass(frozen=True, eq=False)
class Predictor:
    prefix: str
    """What its variables' names begin with, such as "mu_"."""
    formula: Formula
    linear: LinearTerms
    effects: tuple[Effect, ...]
    """That of the linear terms comes first."""
    unit: float = 1.0
    """A large change in it."""
    absorption: Absorption | None = None
    """Its fixed effects together."""

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that its fixed effects take."""
        return 0 if self.absorption is None else self.absorption.size

    @property
    def is_penalised(self) -> bool:
        return len(self.terms) > (0 if self.absorption is None else len(self.absorption.terms))

    @property
    def beta(self) -> str:
        return f"{self.prefix}beta"

    @property
    def coefficients(self) -> Coefficients:
        """The first effect, in any model but a filter."""
        first = self.effects[0]
        assert isinstance(first, Coefficients)
        return first

    @property
    def terms(self) -> list[Term]:
        return [effect.term for effect in self.effects if effect.term is not None]

    @property
    def curves(self) -> list[Curve]:
        return [effect for effect in self.effects if isinstance(effect, Curve)]

    @property
    def by_region(self) -> list[ByRegion]:
        """Scaling factors are among them."""
        return [effect for effect in self.effects if isinstance(effect, ByRegion)]

    @property
    def scalings(self) -> dict[str, Scaling]:
        """By the name of the curve that each multiplies."""
        return {each.curve.name: each for each in self.effects if isinstance(each, Scaling)}

    @property
    def regions(self) -> list[Regions]:
        return [regions for term in self.terms for regions in term.groupings]

    @property
    def closed_regions(self) -> list[Regions]:
        """Those whose term has no values for new ones."""
        factors = [each.term.regions for each in self.scalings.values()]
        return factors + [x for each in self.by_region for x in each.term.closed_regions]

    @property
    def variables(self) -> dict[str, Variable]:
        return {name: each for effect in self.effects for name, each in effect.variables.items()}

    @property
    def columns(self) -> list[str]:
        """Those of the table that it reads."""
        written = [name for factor in self.formula.covariate_factors for name in factor.columns]
        return written + [name for effect in self.effects for name in effect.further_columns]

    def without_offset(self) -> "Predictor":
        return replace(self, formula=replace(self.formula, offsets=[]))

    def at(self, site: Site, draws: Draws) -> "PredictorValues":
        shares = (effect.at(site, draws) for effect in self.effects)
        offset = self.formula.offset(site.frame) if site.only is None else np.zeros(len(site.frame))
        counted = [share for share in shares if share is not None]
        return PredictorValues(offset, counted, draw_count(draws))

    def at_origin(self, frame: pd.DataFrame) -> np.ndarray:
        """On a link: at the model's rows, where the default priors are centred."""
        return self.formula.offset(frame) + self.coefficients.basis.rest[:, -1]

    def to_pymc(self, builder: GraphBuilder) -> TensorVariable:
        offset = pt.as_tensor(self.formula.offset(builder.frame))
        return sum((effect.to_pymc(builder) for effect in self.effects), offset)

    def linearised(
        self, frame: pd.DataFrame, draws: Draws, slopes: sparse.csr_array, *, as_selected: bool
    ) -> list[Linearised]:
        """`slopes` is how far the predictor at each row lowers each residual."""
        found = []
        for effect in self.effects:
            linearise = effect.linearised_as_selected if as_selected else effect.linearised
            own = linearise(frame, draws)
            columns = own.columns
            if (scaling := self.scalings.get(effect.name)) is not None:
                columns = columns * scaling.mean_factors(frame, draws)[:, None]
            found.append(replace(own, columns=sparse_times(slopes, columns)))
        return found


@dataclass(frozen=True, eq=False)
class PredictorValues:
    """A predictor at a site. Called with some of its rows, it gives values by draw and row."""

    offset: np.ndarray
    shares: list[Share]
    count: int
    """Of the draws."""

    def __call__(self, rows: Rows = slice(None)) -> np.ndarray:
        total = np.tile(self.offset[rows], (self.count, 1))
        for share in self.shares:
            total += share(rows)
        return total

    @property
    def coefficients(self) -> np.ndarray:
        """If every effect is linear, the values are `offset + coefficients @ columns(rows).T`."""
        parts = [share.coefficients for share in self.shares if share.coefficients is not None]
        assert len(parts) == len(self.shares)
        return np.hstack([np.zeros((self.count, 0)), *parts])

    def columns(self, rows: Rows, further: Iterable[np.ndarray] = ()) -> Matrix:
        """With the `further` ones after them. They are sparse if a term has many."""
        blocks = [share.columns(rows) for share in self.shares if share.columns is not None]
        blocks += [values[rows, None] for values in further]
        if any(sparse.issparse(each) and each.shape[1] > _MOST_DENSE_COLUMNS for each in blocks):
            return sparse.hstack([sparse.csr_array(each) for each in blocks], format="csr")
        return np.hstack([as_dense(each) for each in blocks])


type Predictors = dict[str, Predictor]
"""By the parameter that each predicts."""
