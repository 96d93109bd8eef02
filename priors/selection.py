"""Priors for the selection of columns in `sz.models.spatial_filter`."""

from dataclasses import dataclass

from .checks import require_number


@dataclass(frozen=True)
class GPrior:
    """Zellner's prior for "beta": the coefficients are Normal(0, g sigma^2 inv(Z'Z)).

    In a filter they are the included ones. It allows for collinearity and is indifferent to units.

    Parameters
    ----------
    g
        A number above 0; a larger one gives a wider prior. By default the number of rows.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"beta": sz.priors.GPrior()}
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph, priors=priors)
    """

    g: float | None = None

    def __post_init__(self) -> None:
        if self.g is not None:
            require_number(self, "g", least=0)


@dataclass(frozen=True)
class BetaBinomial:
    """For "included": the candidates share a probability of inclusion, which is Beta(alpha, beta).

    By default every model size is equally likely, so more candidates make each harder to include.

    Parameters
    ----------
    alpha, beta
        Both above 0. The expected share of included candidates is alpha / (alpha + beta).

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> priors = {"included": sz.priors.BetaBinomial(1, 9)}  # about a tenth of the candidates
    >>> model = sz.models.spatial_filter("CRIME ~ INC", city.frame, city.graph, priors=priors)
    """

    alpha: float = 1.0
    beta: float = 1.0

    def __post_init__(self) -> None:
        require_number(self, "alpha", least=0)
        require_number(self, "beta", least=0)
