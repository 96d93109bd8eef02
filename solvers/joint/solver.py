"""The solver of a regression with Student errors, a formula for sigma, or a monotone spline.

Nothing has a closed integral here, so it works on the joint log density of the coefficients, the
logits of rho and lam, log sigma's coefficients and nu:

    sum_i log t_nu(e_i / sigma_i) - log sigma_i  +  log|B A|  +  the log priors,

with e = B (A y - Z theta). Fisher's information gives a normal surrogate of it, in which the terms'
hyperparameters have a closed marginal. That surrogate scales the search for a maximum, and guides
the sampler. The same model with normal errors gives the starting points.

See Lange, Little and Taylor, Robust statistical modeling using the t distribution.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...specs.responses.latent import LatentRegression
from ...specs.responses.regression import Regression
from ...specs.spec import Spec
from ...specs.structure import filter_of
from ...specs.variables import Draws
from ..conjugate.densities import Posterior, Profile
from ..conjugate.hyperparameters import Hyperparameters
from ..conjugate.model import Model
from ..conjugate.solver import settled_model
from ..solver import Solver
from .columns import MixedColumns
from .density import Joint
from .fitting import Peak, find_peak
from .kriged_fitting import find_kriged_peak
from .location import Location
from .scale import Scale

_OUTLYING = 2.2  # sigma under normal errors, over sigma under these
_OTHER_LOGITS = (0.0, 0.5, 1.5, -1.0)
_MOST_FIRST_LOGIT, _MOST_FIRST_H = 8.0, 5.0
_SAME_PEAK = 0.02  # in the logits


@dataclass(frozen=True, eq=False)
class JointSolver(Solver):
    normal: Model
    """The model with normal errors and one sigma."""

    @classmethod
    def refusal(cls, spec: Spec) -> str | None:
        if not isinstance(spec.response, Regression):
            return "the joint solver needs a mean plus normal or Student errors"
        if isinstance(spec.response, LatentRegression):
            return "the joint solver needs every response exactly"
        if filter_of(spec) is not None:
            return "the joint solver does not select columns"
        return None

    @classmethod
    def of(cls, spec: Spec) -> Self:
        normal = settled_model(spec)
        return cls(normal.spec, normal)

    def log_marginal_likelihood(self) -> float:
        raise ValueError(
            "The marginal likelihood needs normal errors with a constant sigma, and no monotone "
            "spline. Use sz.compare, by leave-one-out."
        )

    @cached_property
    def joint(self) -> Joint:
        design, priors, width = self.normal.design, self.normal.priors, self.normal.products.width
        polynomial = np.flatnonzero(priors.polynomial_precision)
        of_splines = np.eye(width)[polynomial] * np.sqrt(
            priors.polynomial_precision[polynomial, None]
        )
        of_beta = np.zeros((len(priors.beta.rows), width))
        of_beta[:, np.r_[: design.linear_size, design.size : width]] = priors.beta.rows
        columns = MixedColumns(design.basis.orthogonal, design.dense)
        in_sigmas = (columns.anchors[polynomial] == 0) & (not priors.beta.default)
        scaled = [*in_sigmas, *[priors.beta.scaled] * len(of_beta)]
        location = Location(
            columns=columns,
            outcomes=np.asfortranarray(design.basis.rest),
            process=self.normal.process,
            rows=np.vstack([of_splines, of_beta]),
            scaled=np.array(scaled, bool),
            spatial=self.normal.response.spatial,
            dense=design.dense,
            fields=design.field_parts,
        )
        joint = Joint.of(location, Scale(self.spec))
        if not joint.layout.size:
            raise ValueError("Every parameter of this model is fixed, so there is nothing to fit.")
        return joint

    def find_peaks(self, *, with_priors: bool) -> list[Peak]:
        """The highest first. A climb starts at each mode under normal errors that holds any mass."""
        normal = Posterior(self.normal) if with_priors else Profile(self.normal)
        layout, rows = self.joint.layout, len(self.spec.y)
        restricted = with_priors or self.normal.design.smoothing.size > 0
        peaks: list[Peak] = []
        sigmas: list[float] = []

        def climb(x: np.ndarray) -> Peak:
            fields = self.normal.design.fields
            if fields is None or not fields.is_costly:
                return find_peak(self.joint, x, with_priors=with_priors, restricted=restricted)
            h = self._first_h(normal.coordinates.unpack(normal.modes[0].point[None]), sigmas[0])
            return find_kriged_peak(self.joint, x, h, with_priors=with_priors)

        for mode in normal.modes:
            if mode.value < normal.modes[0].value - 20 - rows / 100:
                break
            hyper = normal.coordinates.unpack(mode.point[None])
            solution = self.normal.products.solve(hyper, normal.penalty(hyper))
            theta, sigma = solution.theta(), np.sqrt(solution.squares / rows)
            logits = mode.point[: normal.coordinates.spatial_size]
            logits = logits.clip(-_MOST_FIRST_LOGIT, _MOST_FIRST_LOGIT)
            start = layout.start(np.r_[theta[0], logits], sigma[0])
            start[layout.mean_fields] = solution.groups(theta, sigma)[0]
            for part, place in self.joint.location.columns.bent:
                assert part.bend is not None
                start[place] = part.bend.near(start[place])
            sigmas.append(sigma[0])
            peaks.append(climb(start))
        # A gross outlier spoils its neighbours' lags, which makes a narrow peak at zero.
        first = peaks[0].x
        has_outlier = sigmas[0] > _OUTLYING * np.exp(layout.log_typical(first))
        if has_outlier and len(self.joint.location.shapes):
            for logit in _OTHER_LOGITS:
                start = first.copy()
                start[layout.logits] = logit
                start[layout.tail] = 0
                peaks.append(climb(start))
        distinct: list[Peak] = []
        for peak in sorted(peaks, key=lambda peak: -peak.value):
            if all(
                np.abs(peak.x - other.x)[layout.logits].max() > _SAME_PEAK for other in distinct
            ):
                distinct.append(peak)
        return distinct

    def _first_h(self, normal: Hyperparameters, sigma: float) -> np.ndarray:
        """The mean's hyperparameters are those of the fit with normal errors."""
        smoothing, of_mean = self.joint.layout.smoothing, self.normal.design.smoothing
        found = normal.smoothing[0] + np.log(sigma) * of_mean.is_sd
        hyper = smoothing.start.copy()
        places = {each.name: smoothing.place_of(each) for each in smoothing.hyperparameters}
        for each in of_mean.hyperparameters:
            hyper[places[each.name]] = found[of_mean.place_of(each)]
        return (hyper - smoothing.centres)[smoothing.free].clip(-_MOST_FIRST_H, _MOST_FIRST_H)

    def variables(self, x: np.ndarray, h: np.ndarray) -> Draws:
        """`x` and `h` have a row for each draw."""
        layout, location = self.joint.layout, self.joint.location
        spatial = location.spatial_values(x[:, layout.logits])
        rho = location.process.split(spatial)[0]
        of_mean = self.normal.design.coefficients(rho, x[:, layout.theta], x[:, layout.mean_fields])
        of_scale, others = layout.draws(x, h)
        others |= self.normal.response.named_spatial(spatial)
        return self.spec.named_draws(of_mean | of_scale, others)
