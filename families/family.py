"""What every response family provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._messages import count, listing
from .likelihood import Likelihood
from .links import find_link
from .methods import Array, Size, Tensor, draw_shape, numeric, spread
from .numerics import bisect_quantile, count_quantile, integrate_from_zero
from .support import REAL, Interval, Support

PARAMETERS = ("mu", "sigma", "nu", "tau")
_EXTREME_TAIL = 1e-13  # the probability beyond the quantiles that tell whether a mean exists
_TAIL_SHARE = 1e-3  # of the bulk's size: a tail that adds more to the mean makes it infinite


class Family(ABC):
    """A distribution for the response, whose parameters each get an additive predictor.

    A subclass sets `links` and `support`, and writes `log_density` and `cdf`. All else has a
    default, which a closed form can replace for speed. Parameters are passed by keyword on their
    natural scale, with `trials` among them if `needs_trials` is set. All methods broadcast.

    Attributes
    ----------
    links
        The default link of each parameter: the first of "mu", "sigma", "nu" and "tau", in order.
    support
        The `Support` of the response, by default `REAL`.
    ranges
        An `Interval` for each parameter whose range is not what its default link can give.
    needs_trials
        Whether the methods take `trials`, the number of trials in each row.
    name
        The class's name, unless it sets another.

    Examples
    --------
    The built-in families are instances, under their names in gamlss.

    >>> import spatialzoo as sz
    >>> sz.families.GA.links
    {'mu': 'log', 'sigma': 'log'}

    An instance of your own can be the `family` of `sz.models.gamlss` too.

    >>> import numpy as np, pytensor.tensor as pt
    >>> class Gumbel(sz.families.Family):
    ...     links = {"mu": "identity", "sigma": "log"}
    ...     def log_density(self, y, mu, sigma):
    ...         z = (y - mu) / sigma
    ...         return -z - pt.exp(-z) - pt.log(sigma)
    ...     def cdf(self, y, mu, sigma):
    ...         return np.exp(-np.exp((mu - y) / sigma))
    >>> print(Gumbel().mean(mu=0, sigma=1).round(4))
    0.5772
    """

    name: str
    links: ClassVar[dict[str, str]]
    ranges: ClassVar[dict[str, Interval]] = {}
    support: Support = REAL
    needs_trials: bool = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.name = vars(cls).get("name", cls.__name__)
        if "links" in vars(cls):
            if not cls.links or tuple(cls.links) != PARAMETERS[: len(cls.links)]:
                raise ValueError(
                    f"The links of {cls.name} must name the first of {listing(PARAMETERS)}, in "
                    f"that order, not {list(cls.links)}."
                )
            for link in cls.links.values():
                find_link(link)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.links)})"

    def __eq__(self, other: object) -> bool:
        # So that a family that was pickled finds the programs built for its original.
        return self is other or (type(self) is type(other) and not vars(self) and not vars(other))

    def __hash__(self) -> int:
        return hash(type(self))

    @abstractmethod
    def log_density(self, y: Any, *args: Any, **parameters: Any) -> Tensor:
        """The log density, in elementwise PyTensor. For arrays, use `log_pdf`.

        It need only be right for valid parameters and responses.

        Parameters
        ----------
        y
            The response.
        *args, **parameters
            A subclass names its own: those of `links`, and `trials` if it needs them.

        Examples
        --------
        >>> import pymc as pm, spatialzoo as sz
        >>> with pm.Model():
        ...     terms = sz.families.GA.log_density([0.8, 2.0], mu=pm.HalfNormal("mu"), sigma=0.5)
        ...     likelihood = pm.Potential("likelihood", terms.sum())
        """

    @abstractmethod
    def cdf(self, y: Any, *args: Any, **parameters: Any) -> Array:
        """P(Y <= y) in NumPy.

        Parameters
        ----------
        y
            Any real numbers, also outside the support.
        *args, **parameters
            A subclass names its own: those of `links`, and `trials` if it needs them.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> sz.families.BI.cdf([-1, 0, 1, 2], mu=0.5, trials=2).round(2).tolist()
        [0.0, 0.25, 0.75, 1.0]
        """

    def information(self, *args: Any, **parameters: Any) -> dict[str, Tensor]:
        """The expected information about each parameter, or an approximation, in PyTensor.

        Parameters
        ----------
        *args, **parameters
            A subclass names its own: those of `links`, and `trials` if it needs them.

        Returns
        -------
        dict
            A tensor by parameter, for its natural scale. A parameter that is left out, as all are by
            default, is weighted by its squared score.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> print(sz.families.PO.information(mu=4)["mu"].eval(mode="FAST_COMPILE"))
        0.25
        """
        return {}

    def range_of(self, parameter: str) -> Interval:
        return self.ranges.get(parameter) or find_link(self.links[parameter]).image

    def log_pdf(self, y: ArrayLike, **parameters: Any) -> Array:
        """`log_density` for NumPy arrays: -inf outside the support or the parameters' ranges.

        Parameters
        ----------
        y
            The response.
        **parameters
            Each of the family's parameters, and `trials` if it needs them.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> sz.families.PO.log_pdf([-1, 0, 1], mu=2).round(3).tolist()
        [-inf, -2.0, -1.307]
        """
        trials = parameters.pop("trials", None)
        natural = Likelihood(self, dict.fromkeys(self.links, "identity"))
        return natural.log_density(y, parameters, trials)[()]

    @numeric
    def cdf_below(self, y: Array, **parameters: Array) -> Array:
        """P(Y < y), which differs from the cdf only at a point mass.

        Parameters
        ----------
        y, **parameters
            As in `cdf`.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> sz.families.BI.cdf_below([0, 1, 2], mu=0.5, trials=2).round(2).tolist()
        [0.0, 0.25, 0.75]
        """
        if self.support.discrete:
            below = self.cdf(np.ceil(y) - 1, **parameters)
        else:
            below = self.cdf(y, **parameters)
            for atom in self.support.atoms:
                mass = np.exp(self.log_pdf(atom, **parameters))
                below = np.where(y == atom, np.maximum(below - mass, 0.0), below)
        return np.where(y <= self.support.lower, 0.0, below)

    @numeric
    def quantile(self, q: Array, **parameters: Array) -> Array:
        """The least y whose cdf is at least q. The default searches the cdf.

        Parameters
        ----------
        q
            Probabilities, from 0 to 1.
        **parameters
            As in `log_pdf`.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> sz.families.NO.quantile([0.025, 0.975], mu=10, sigma=1).round(2).tolist()
        [8.04, 11.96]
        """
        lower, upper = self.support.lower, self.support.upper
        if self.support.discrete:
            most = parameters.get("trials", upper)
            result = count_quantile(self.cdf, q, lower, lower, most, parameters)
        else:
            result = bisect_quantile(self.cdf, q, lower, upper, parameters)
        return np.where((q >= 0) & (q <= 1), result, np.nan)

    @numeric
    def mean(self, **parameters: Array) -> Array:
        """E[Y]: inf or NaN if there is none. The default tells that from the extreme quantiles.

        Parameters
        ----------
        **parameters
            As in `log_pdf`.

        Examples
        --------
        >>> import spatialzoo as sz
        >>> print(sz.families.LOGNO.mean(mu=0, sigma=1).round(3))  # not mu, but exp(1 / 2)
        1.649
        """
        tail = _EXTREME_TAIL
        least, low, high, most = (
            self.quantile(q, **parameters) for q in (tail, 0.01, 0.99, 1 - tail)
        )
        scale = _TAIL_SHARE * (np.abs(low) + np.abs(high) + self.support.discrete)
        excess = np.where(most * tail > scale, np.inf, 0) - np.where(
            -least * tail > scale, np.inf, 0
        )
        if self.support.discrete:
            total = np.zeros(np.shape(least))
            least = np.where(excess == 0, least, 0)
            for step in range(int(np.max(most - least, initial=0, where=excess == 0))):
                total += 1 - self.cdf(least + step, **parameters)
            return least + total + excess

        def integrand(v: Array, **columns: Array) -> Array:
            q = np.clip(v / (1 + v), 1e-16, 1 - 1e-16)
            return self.quantile(q, **columns) / (1 + v) ** 2

        return integrate_from_zero(integrand, parameters) + excess

    @numeric
    def random(self, rng: np.random.Generator, size: Size = None, **parameters: Array) -> Array:
        """Draws, as floats. The default takes the quantiles of uniform draws.

        Parameters
        ----------
        rng
            A NumPy `Generator`.
        size
            The shape of the result. By default the parameters' common shape.
        **parameters
            As in `log_pdf`.

        Examples
        --------
        >>> import numpy as np, spatialzoo as sz
        >>> rng = np.random.default_rng(1)
        >>> sz.families.GA.random(rng, size=(100, 2), mu=[1, 10], sigma=0.5).shape
        (100, 2)
        """
        return self.quantile(rng.random(draw_shape(size, *parameters.values())), **parameters)

    def start(self, y: ArrayLike, trials: ArrayLike | None = None) -> dict[str, float]:
        """A constant starting value for each parameter, strictly inside its range."""
        with np.errstate(all="ignore"):
            data = [y, trials] if self.needs_trials else [y]
            guesses = self.guess(*(np.asarray(x, dtype=float) for x in data))
        start = {}
        for name in self.links:
            limits = self.range_of(name)
            value = float(guesses.get(name, np.nan))
            start[name] = value if limits.lower < value < limits.upper else limits.inner_point
        return start

    def guess(self, y: Array, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Rough estimates, from which a fit begins. `start` replaces those missing or invalid.

        Parameters
        ----------
        y
            The response, as an array of floats.
        *args, **kwargs
            The trials, if the family needs them.

        Returns
        -------
        dict
            A number by parameter. The default has the mean for `mu` and, on `REAL`, the standard
            deviation for `sigma`; with trials it is empty.

        Examples
        --------
        >>> import numpy as np, spatialzoo as sz
        >>> print(sz.families.PO.guess(np.array([0.0, 1.0, 5.0]))["mu"])
        2.0
        """
        if self.needs_trials:
            return {}
        return {"mu": y.mean(), **({"sigma": spread(y)} if self.support == REAL else {})}

    def check_arguments(self, parameters: Mapping[str, Any], trials: Any) -> None:
        if parameters.keys() != self.links.keys():
            raise ValueError(
                f"Family {self.name} has the parameters {listing(self.links)}, but was given "
                f"{listing(parameters) or 'none'}."
            )
        self._require_trials(trials)

    def _require_trials(self, trials: Any) -> None:
        if self.needs_trials and trials is None:
            raise ValueError(f"Family {self.name} needs trials, the number of trials in each row.")

    def check_support(
        self,
        y: ArrayLike,
        trials: ArrayLike | None = None,
        response_name: str = "y",
        ids: Collection[Any] | None = None,
    ) -> None:
        """Raise a ValueError that says which rows the family cannot have produced."""
        self._require_trials(trials)
        y = np.asarray(y, dtype=float)

        def rows(bad: Array) -> str:
            labels = list(range(y.size) if ids is None else ids)
            found = [labels[row] for row in np.flatnonzero(np.broadcast_to(bad, y.shape))]
            return f"{count(len(found), 'row')} (ids {listing(found)})"

        if self.needs_trials:
            trials = np.asarray(trials, dtype=float)
            bad = ~(np.isfinite(trials) & (trials >= 0) & (np.floor(trials) == trials))
            if bad.any():
                raise ValueError(
                    f"The trials of {response_name!r} must be whole numbers, at least 0, for "
                    f"family {self.name}. They are not in {rows(bad)}."
                )
        outside = ~self.support.contains(y, trials if self.needs_trials else None)
        if outside.any():
            raise ValueError(
                f"The response {response_name!r} lies outside the support of family {self.name}, "
                f"which is {self.support.description}, in {rows(outside)}."
            )
