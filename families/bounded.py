"""Any family between two bounds: the probability of an interval, and censored or truncated laws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._messages import warn
from .family import Family
from .support import Support

type Parameters = dict[str, np.ndarray]

_FAR_TAIL = 1e-5  # beyond it, one minus the cdf has too few digits for a difference quotient
_TAIL_NODES = np.linspace(-3.4, 3.4, 69)  # of a double-exponential rule
_TAIL_STRIDES = np.concatenate([np.ones(200), np.floor(6 * 1.03 ** np.arange(200))])
_LOST = 1e-12  # a share beyond a truncation, under which the cdf cannot place its quantiles
_FEW_DRAWS = 0.01
_LEVEL_NODES = np.linspace(-3.0, 3.0, 41)


def normal_log_probability(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For a standard normal."""
    flip = low > -high  # so that both ends lie in the tail that has all its digits
    near, far = np.where(flip, -low, high), np.where(flip, -high, low)
    return _log_difference(special.log_ndtr(near), special.log_ndtr(far))


@np.errstate(all="ignore")
def _log_difference(larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    gap = np.where(smaller == -np.inf, -np.inf, np.minimum(smaller - larger, 0))
    return larger + np.log(-np.expm1(gap))


def cdf_at_ends(
    family: Family, low: np.ndarray, high: np.ndarray, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """P(Y < low) and P(Y <= high), for ends that may be infinite."""
    shape = np.broadcast_shapes(*map(np.shape, (low, high, *parameters.values())))
    found = []
    for end, cdf, at_infinity in ((low, family.cdf_below, 0.0), (high, family.cdf, 1.0)):
        finite, values = np.broadcast_to(np.isfinite(end), shape), np.full(shape, at_infinity)
        if finite.any():
            values[finite] = cdf(np.broadcast_to(end, shape)[finite], **_at(parameters, finite))
        found.append(values)
    return found[0], found[1]


def _at(parameters: Parameters, chosen: np.ndarray) -> Parameters:
    return {name: np.broadcast_to(x, chosen.shape)[chosen] for name, x in parameters.items()}


@np.errstate(all="ignore")
def log_probability(
    family: Family, low: np.ndarray, high: np.ndarray, parameters: Parameters
) -> np.ndarray:
    """Of `low <= Y <= high`; -inf for a parameter outside its range."""
    in_range = (family.range_of(name).contains(parameters[name]) for name in family.links)
    valid = np.all(np.broadcast_arrays(*in_range), axis=0)
    if family.name == "NO":
        mu, sigma = parameters["mu"], parameters["sigma"]
        values = normal_log_probability((low - mu) / sigma, (high - mu) / sigma)
    else:
        below, upto = cdf_at_ends(family, low, high, parameters)
        values, far = np.log(upto - below), (below > 1 - _FAR_TAIL) & valid
        if far.any():
            own, (first, last) = _at(parameters, far), _at({"0": low, "1": high}, far).values()
            last = np.floor(last) + 1 if family.support.discrete else last
            values[far] = _log_difference(
                _log_tail(family, first, own), _log_tail(family, last, own)
            )
    return np.where(valid & ~np.isnan(values), values, -np.inf)


def _log_tail(family: Family, start: np.ndarray, parameters: Parameters) -> np.ndarray:
    """Of P(Y >= start), from the density, where it falls."""
    columns = {name: values[:, None] for name, values in parameters.items()}
    support, start = family.support, start[:, None]
    if support.discrete:
        return _log_sum_from(np.ceil(start), family, columns)
    reach = np.abs(start - family.quantile(0.5, **columns)) / 4
    growth, step = np.pi / 2 * np.sinh(_TAIL_NODES), _TAIL_NODES[1] - _TAIL_NODES[0]
    gaps = reach * np.exp(growth)
    widths = gaps * np.pi / 2 * np.cosh(_TAIL_NODES) * step
    if np.isfinite(support.upper):  # squeezed into what is left of the support
        squeeze = 1 / (1 + gaps / (support.upper - start))
        gaps, widths = gaps * squeeze, widths * squeeze**2
    terms = [np.nan_to_num(family.log_pdf(start + gaps, **columns) + np.log(widths), nan=-np.inf)]
    terms += [np.where(x >= start, family.log_pdf(x, **columns), -np.inf) for x in support.atoms]
    return np.where(np.isinf(start[:, 0]), -np.inf, special.logsumexp(np.hstack(terms), axis=1))


def _log_sum_from(start: np.ndarray, family: Family, columns: Parameters) -> np.ndarray:
    """Of the masses. Far from the start, those between two counts are a geometric series."""
    masses = family.log_pdf(start + np.append(0, _TAIL_STRIDES.cumsum()), **columns)
    fall = np.diff(masses, axis=1)
    series = np.expm1(fall) / np.expm1(fall / _TAIL_STRIDES)
    terms = masses[:, :-1] + np.log(np.where(np.isfinite(series), series, 1))
    return special.logsumexp(np.where(np.isnan(terms), -np.inf, terms), axis=1)


@dataclass(frozen=True)
class Bounded:
    """Its methods are those of the `base` family, and take the keywords `lower` and `upper` too."""

    base: Family

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def support(self) -> Support:
        return self.base.support

    @property
    def links(self) -> dict[str, str]:
        return self.base.links

    def check_support(self, *arguments: Any) -> None:
        self.base.check_support(*arguments)

    @np.errstate(all="ignore")
    def _inner_mean(
        self, lower: np.ndarray, upper: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """The mean of Y where it lies within the bounds, and of zero elsewhere."""
        below, upto = cdf_at_ends(self.base, lower, upper, parameters)
        if self.name == "NO":
            mu, sigma = parameters["mu"], parameters["sigma"]
            first, last = (np.exp(-(((end - mu) / sigma) ** 2) / 2) for end in (lower, upper))
            within = np.exp(log_probability(self.base, lower, upper, parameters))
            return mu * within + sigma * (first - last) / np.sqrt(2 * np.pi)
        if self.support.discrete:
            return self._inner_sum(lower, upper, parameters)
        at_atoms = 0.0
        for atom in self.support.atoms:  # they lie at its ends, and would be kinks in a quadrature
            mass = np.exp(self.base.log_pdf(atom, **parameters)) * (lower <= atom) * (atom <= upper)
            is_first, at_atoms = atom == self.support.lower, at_atoms + atom * mass
            below, upto = below + is_first * mass, upto - (not is_first) * mass
        shares = special.expit(np.pi * np.sinh(_LEVEL_NODES))
        weights, total = shares * (1 - shares) * np.cosh(_LEVEL_NODES), np.zeros(below.shape)
        for share, weight in zip(shares, weights / weights.sum(), strict=True):
            level = np.clip(below + share * (upto - below), 1e-300, 1 - 1e-16)
            total += weight * np.clip(self.base.quantile(level, **parameters), lower, upper)
        whole = self.base.mean(**parameters)
        is_open = np.isinf(upper) | (np.isinf(lower) & np.isinf(self.support.lower))
        return np.where(is_open & ~np.isfinite(whole), whole, at_atoms + total * (upto - below))

    def _inner_sum(
        self, lower: np.ndarray, upper: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        is_open = np.isinf(upper)
        total = np.where(is_open, self.base.mean(**parameters), 0.0)
        reach = np.maximum(lower, self.base.quantile(1 - _LOST, **parameters))
        last = np.where(is_open, lower, np.minimum(upper, 2 * reach + 20))
        for value in range(1, int(np.nanmax(last, initial=0)) + 1):
            sign = np.where(is_open, -1.0 * (value < lower), (value >= lower) & (value <= upper))
            total = total + sign * value * np.exp(self.base.log_pdf(value, **parameters))
        return total


class Censored(Bounded):
    """A value beyond a bound is recorded as that bound."""

    def cdf(self, y: Any, lower: Any, upper: Any, **parameters: Any) -> np.ndarray:
        return np.where(y >= upper, 1.0, np.where(y < lower, 0.0, self.base.cdf(y, **parameters)))

    def log_pdf(self, y: Any, lower: Any, upper: Any, **parameters: Any) -> np.ndarray:
        values = np.where((y < lower) | (y > upper), -np.inf, self.base.log_pdf(y, **parameters))
        at_bound = np.broadcast_to((y == lower) | (y == upper), values.shape)
        if at_bound.any():
            ends = {
                "low": np.where(y == lower, -np.inf, y),
                "high": np.where(y == upper, np.inf, y),
            }
            low, high = _at(ends, at_bound).values()
            values[at_bound] = log_probability(self.base, low, high, _at(parameters, at_bound))
        return values

    def quantile(self, q: Any, lower: Any, upper: Any, **parameters: Any) -> np.ndarray:
        return np.clip(self.base.quantile(q, **parameters), lower, upper)

    def mean(self, lower: Any, upper: Any, **parameters: Any) -> np.ndarray:
        below, upto = cdf_at_ends(self.base, lower, upper, parameters)
        first, last = (np.where(np.isinf(end), 0, end) for end in (lower, upper))
        return self._inner_mean(lower, upper, parameters) + first * below + last * (1 - upto)

    def random(self, rng: np.random.Generator, lower: Any, upper: Any, **parameters: Any) -> Any:
        return np.clip(self.base.random(rng, **parameters), lower, upper)


class Truncated(Bounded):
    """A value beyond a bound is never recorded."""

    @np.errstate(all="ignore")
    def cdf(self, y: Any, lower: Any, upper: Any, **parameters: Any) -> np.ndarray:
        part = log_probability(self.base, lower, np.clip(y, lower, upper), parameters)
        whole = log_probability(self.base, lower, upper, parameters)
        return np.where(y < lower, 0.0, np.minimum(np.exp(part - whole), 1))

    def log_pdf(self, y: Any, lower: Any, upper: Any, **parameters: Any) -> np.ndarray:
        whole = log_probability(self.base, lower, upper, parameters)
        return np.where(
            (y < lower) | (y > upper), -np.inf, self.base.log_pdf(y, **parameters) - whole
        )

    def quantile(self, q: Any, lower: Any, upper: Any, **parameters: Any) -> np.ndarray:
        if self.name == "NO":
            mu, sigma = parameters["mu"], parameters["sigma"]
            return stats.truncnorm.ppf(q, (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)
        below, upto = self._window(lower, upper, parameters)
        level = np.minimum(below + q * (upto - below), 1 - 1e-16)
        return np.clip(self.base.quantile(level, **parameters), lower, upper)

    def mean(self, lower: Any, upper: Any, **parameters: Any) -> np.ndarray:
        whole = log_probability(self.base, lower, upper, parameters)
        if self.name == "NO":
            mu, sigma = parameters["mu"], parameters["sigma"]
            first, last = (stats.norm.logpdf((end - mu) / sigma) - whole for end in (lower, upper))
            return mu + sigma * (np.exp(first) - np.exp(last))
        self._window(lower, upper, parameters)
        return self._inner_mean(lower, upper, parameters) / np.exp(whole)

    def _window(self, lower: Any, upper: Any, parameters: Parameters) -> tuple[np.ndarray, ...]:
        below, upto = cdf_at_ends(self.base, lower, upper, parameters)
        if np.mean(below > 1 - _LOST, axis=0 if below.ndim else None).max() > _FEW_DRAWS:
            warn(
                f"In some rows the family {self.name} has less than {_LOST:g} of its mass above the "
                "truncation, so their means and quantiles are inexact. Check their covariates."
            )
        return below, upto

    def random(self, rng: np.random.Generator, lower: Any, upper: Any, **parameters: Any) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, (lower, upper, *parameters.values())))
        return self.quantile(rng.random(shape), lower, upper, **parameters)


type Law = Family | Censored | Truncated
"""The distribution of a recorded response."""

LAWS: dict[str, type[Censored] | type[Truncated]] = {"censored": Censored, "truncated": Truncated}
