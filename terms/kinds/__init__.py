"""One file for each kind of term. Importing it teaches formulas its word."""

from . import group_effects, line, markov_field, p_spline, tensor_product  # noqa: F401
