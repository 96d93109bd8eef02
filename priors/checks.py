"""Checks that all priors share."""

import numpy as np


def require_number(
    prior: object, field: str, *, least: float = -np.inf, strict: bool = True
) -> None:
    value = getattr(prior, field)
    real = isinstance(value, int | float | np.integer | np.floating) and np.isfinite(value)
    if not real or value < least or (strict and value == least):
        bound = f" {'above' if strict else 'of at least'} {least:g}" if least > -np.inf else ""
        raise ValueError(
            f"{type(prior).__name__}: {field} must be a finite number{bound}, not {value!r}."
        )
