"""What `errors=` and `sigma=` ask for: the errors' variables, priors and distribution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._choices import option
from ..._messages import require_choice
from ...families.catalogue import find_family
from ...formulas.setting import Setting
from ...numerics.chunks import chunks
from ...priors import Fixed, Flat, HalfNormal, InverseGamma, Normal, ShiftedGamma
from ...terms.factors import Factor
from ...terms.formula import Formula, parse_formula, refuse_the_response
from ...terms.predictor import Predictor, PredictorRows
from ...terms.smooths import learn_smooth
from ...terms.table import Table
from ..base import Draws, Predictive, draw_count, posterior_mean
from ..distributional.linear import LinearBasis, linear_basis
from ..distributional.parts import DensePart
from ..distributional.priors import choose_priors, dense_parts
from .columns import MixedColumns

type Kinds = dict[str, tuple[type, ...]]
type Rows = slice | np.ndarray

_TAILS = ShiftedGamma(alpha=1.0)  # a shape of 2 leaves nu = 4 so little mass that sigma is too high


def read_scale_formula(errors: str, sigma: str, response: Factor, setting: Setting) -> Formula:
    """Checks both arguments."""
    require_choice("errors", errors, ("normal", "student"))
    if not isinstance(sigma, str):
        raise TypeError(
            f"sigma must be a formula for log sigma, such as 'age', not {sigma!r}. For its prior, "
            "use priors=."
        )
    setting = replace(setting, reserved=[*setting.reserved, *response.columns])
    formula = parse_formula(sigma, replace(setting, subject="The formula of sigma"), response=False)
    if formula.linear[:1] != [()]:
        raise ValueError("The formula of sigma needs its intercept. Remove '- 1' or '0 +'.")
    for term in formula.smooths:
        if term.kind == "mrf" or term.scaled or term.edf is not None:
            raise ValueError(
                f"In the formula of sigma, {term.text} needs sz.models.gamlss or scaling_factors. "
                "Here sigma takes ps, te and re, without edf=."
            )
    formula.smooths = [replace(term, prefix="sigma_") for term in formula.smooths]
    refuse_the_response(response, formula)
    return formula


@dataclass(frozen=True, eq=False)
class Scale:
    """log sigma is `offset + columns.times(free)`."""

    predictor: Predictor
    linear: LinearBasis
    columns: MixedColumns
    offset: np.ndarray
    parts: list[DensePart] = field(default_factory=list)
    """The linear columns, then each smooth term, with their priors."""


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent errors: sigma_i times a standard normal, or a Student variate with nu df.

    Priors that are relative to sigma refer, under a formula, to its geometric mean over the rows.
    """

    frame: pd.DataFrame
    start: float
    """A guess at sigma."""
    nu: ShiftedGamma | Fixed | None
    scale: Scale | None
    sigma: InverseGamma | HalfNormal | Fixed | None = None
    """The prior of a constant sigma."""

    @classmethod
    def learn(cls, errors: str, formula: Formula, frame: pd.DataFrame, start: float) -> "Noise":
        """`with_priors` completes it."""
        scale = None
        if not formula.is_intercept_alone:
            smooths = tuple(learn_smooth(request, frame) for request in formula.smooths)
            predictor = Predictor(formula, smooths, "sigma_")
            linear = linear_basis(predictor, frame, np.log(start), 1.0)
            columns = MixedColumns(linear.columns, smooths, frame)
            scale = Scale(predictor, linear, columns, linear.level + predictor.offset(frame))
        nu = option("prior of nu", _TAILS) if errors == "student" else None
        return cls(frame, start, nu, scale)

    def prior_kinds(self, of_sigma: tuple[type, ...]) -> Kinds:
        kinds: Kinds = {"sigma": of_sigma}
        if self.scale is not None:
            kinds = {"sigma_beta": (Normal, Flat)}
            for smooth in self.scale.predictor.smooths:
                kinds[f"{smooth.name}_sd"] = (InverseGamma, HalfNormal, Fixed)
        return kinds | ({"nu": (ShiftedGamma, Fixed)} if self.student else {})

    def with_priors(self, given: Any, sigma: InverseGamma | HalfNormal | Fixed) -> "Noise":
        """`given` is the user's `priors=`, already checked against `prior_kinds`."""
        nu = given.get("nu", self.nu) if isinstance(given, Mapping) else self.nu
        if isinstance(nu, Fixed) and nu.broadcast("nu", 1)[0] <= 1:
            raise ValueError(f"priors: 'nu' must be fixed above 1, not at {nu.value!r}.")
        if self.scale is None:
            return replace(self, nu=nu, sigma=sigma)
        if isinstance(given, Mapping):
            given = {name: given[name] for name in self.prior_kinds(()).keys() & given.keys()}
            given.pop("nu", None)
        predictor, linear = self.scale.predictor, self.scale.linear
        chosen = choose_priors(given, self.predictors, {"sigma": linear})
        parts = dense_parts("sigma", predictor, linear, self.frame, 1.0, chosen)
        return replace(self, nu=nu, scale=replace(self.scale, parts=parts))

    @property
    def student(self) -> bool:
        return self.nu is not None

    @property
    def plain(self) -> bool:
        """Whether the errors are normal with one sigma, for which the algebra is conjugate."""
        return not self.student and self.scale is None

    def require_plain(self, what: str, remedy: str) -> None:
        if not self.plain:
            raise ValueError(f"{what} needs normal errors with a constant sigma. {remedy}")

    @property
    def predictors(self) -> dict[str, Predictor]:
        return {} if self.scale is None else {"sigma": self.scale.predictor}

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        dims: dict[str, tuple[str, ...]] = {"sigma": ()}
        if self.scale is not None:
            dims = {"sigma_beta": ("sigma_coef",)}
            for smooth in self.scale.predictor.smooths:
                dims[f"{smooth.name}_sd"] = tuple(smooth.sd_coords)
                dims[smooth.name] = tuple(smooth.coords)
            dims |= {f"{p.name}_raw": (f"{p.name}_raw_index",) for p in self.scale.parts}
        if self.student:
            dims |= {"nu": ()} | ({} if isinstance(self.nu, Fixed) else {"nu_raw": ()})
        return dims

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        if self.scale is None:
            return {}
        coords = {"sigma_coef": pd.Index(self.scale.linear.names)}
        for smooth in self.scale.predictor.smooths:
            coords |= smooth.coords | smooth.sd_coords
        return coords | {f"{p.name}_raw_index": pd.RangeIndex(p.size) for p in self.scale.parts}

    @property
    def fingerprint(self) -> list[np.ndarray]:
        """For a spec's digest."""
        if self.scale is None:
            return []
        bases = (smooth.basis(self.frame).data for smooth in self.scale.predictor.smooths)
        predictor = self.scale.predictor
        return [predictor.linear(self.frame).values, predictor.offset(self.frame), *bases]

    def sigmas(
        self, draws: Draws, frame: pd.DataFrame | None = None, rng: Any = None
    ) -> Callable[[Rows], np.ndarray]:
        """A function of rows of `frame`: sigma by draw and row, or as one column if constant."""
        if self.scale is None:
            return lambda rows: draws["sigma"][:, None]
        frame = self.frame if frame is None else frame
        logs = PredictorRows(self.scale.predictor, frame, draws, rng=rng)
        return lambda rows: np.exp(logs(rows))

    def log_density(self, draws: Draws, errors: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """By draw and row."""
        squares = (errors / sigma) ** 2
        if not self.student:
            return -(np.log(2 * np.pi) + squares) / 2 - np.log(sigma)
        nu = draws["nu"][:, None]
        return student_constant(nu) - np.log(sigma) - (nu + 1) / 2 * np.log1p(squares / nu)

    def centre(self, draws: Draws) -> Draws:
        """The posterior mean as one draw, with sigma and nu averaged as logarithms."""
        logs: Draws = {name: np.log(draws[name]) for name in ("sigma", "nu") if name in draws}
        return posterior_mean(draws) | {k: np.exp(v) for k, v in posterior_mean(logs).items()}

    def total_log_density(self, draws: Draws, errors: Callable[[slice], np.ndarray]) -> np.ndarray:
        """For each draw, given a function of rows."""
        sigmas, count = self.sigmas(draws), draw_count(draws)
        blocks = chunks(len(self.frame), count, least=16)
        totals = (self.log_density(draws, errors(r), sigmas(r)).sum(axis=1) for r in blocks)
        return sum(totals, np.zeros(count))

    def deviances(
        self, draws: Draws, log_likelihood: Callable[[Draws], np.ndarray]
    ) -> tuple[float, float]:
        """The mean deviance, and that at the posterior mean."""
        mean, plugged = (float(log_likelihood(d).mean()) for d in (draws, self.centre(draws)))
        return -2 * mean, -2 * plugged

    def normalised(self, draws: Draws, errors: np.ndarray) -> np.ndarray:
        """The standard normal quantiles of `errors`, at the posterior mean."""
        centre = self.centre(draws)
        z = errors / self.sigmas(centre)(slice(None))[0]
        if not self.student:
            return z
        return -np.sign(z) * special.ndtri(special.stdtr(centre["nu"], -np.abs(z)))

    def predictive(
        self, draws: Draws, table: Table, moments: Callable[[slice], tuple[np.ndarray, np.ndarray]]
    ) -> Predictive:
        """Of rows that are a location plus one error; `moments` gives the location and sigma."""
        tails = {"nu": draws["nu"][:, None]} if self.student else {}

        def parameters(rows: slice) -> dict[str, np.ndarray]:
            values = np.broadcast_arrays(*moments(rows), *tails.values())
            return dict(zip(("mu", "sigma", *tails), values, strict=True))

        return Predictive(table, find_family("TF" if self.student else "NO"), parameters)


def student_constant(nu: Any) -> Any:
    return -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
