"""Priors for the selection of columns in `sz.models.spatial_filter`."""

from dataclasses import dataclass

from .checks import require_number


@dataclass(frozen=True)
class GPrior:
    """Zellner's prior for "beta": the coefficients are Normal(0, g sigma^2 inv(Z'Z)).

    In a filter they are the included ones. It allows for collinearity and
    is indifferent to units. By default `g` is the number of rows.
    """

    g: float | None = None

    def __post_init__(self) -> None:
        if self.g is not None:
            require_number(self, "g", least=0)


@dataclass(frozen=True)
class BetaBinomial:
    """For "included": the candidates share a probability of inclusion, which is Beta(alpha, beta).

    By default every model size is equally likely, so more candidates make each harder to include.
    """

    alpha: float = 1.0
    beta: float = 1.0

    def __post_init__(self) -> None:
        require_number(self, "alpha", least=0)
        require_number(self, "beta", least=0)
