"""One file for each kind of term. Importing it teaches formulas its word."""

from . import (  # noqa: F401
    autoregression,
    bym2,
    correlated_effects,
    fixed_effects,
    gaussian_process,
    group_effects,
    leroux,
    line,
    markov_field,
    monotone_spline,
    p_spline,
    product,
    random_walk,
    tensor_product,
)
