"""Student and unequal errors on Columbus, by dense algebra."""

import numpy as np
from scipy import integrate, stats
from support import Dense

OPTIONS = {
    "student": {"errors": "student"},
    "formula": {"sigma": "INC"},
    "both": {"errors": "student", "sigma": "INC"},
}


class Noisy(Dense):
    def __init__(self, case, noise, **extra):
        super().__init__(case, **OPTIONS[noise], **extra)

    def errors(self, sigma=None, sigma_beta=None, nu=None, **_):
        if sigma is None:
            sigma = np.exp(sigma_beta[0] + sigma_beta[1] * self.frame["INC"].to_numpy())
        sigma = sigma * np.ones(49)
        return stats.norm(0, sigma) if nu is None else stats.t(nu, 0, sigma)

    def innovations(self, beta, **values):
        lag, error = self.filters(**values)
        return error @ (lag @ self.y - self.X @ beta)

    def log_likelihood(self, **values):
        lag, error = self.filters(**values)
        volume = np.linalg.slogdet(error @ lag)[1]
        return volume + self.errors(**values).logpdf(self.innovations(**values)).sum()

    def conditional(self, row, values):
        """A grid of y[row] given all others, and the density on it. The row's own y is first."""
        lag, error = self.filters(**values)
        shifts = np.r_[0, 10 * np.sinh(np.linspace(-12, 12, 6001))]
        errors = self.innovations(**values) + shifts[:, None] * (error @ lag)[:, row]
        logs = self.errors(**values).logpdf(errors).sum(axis=1)
        density = np.exp(logs - logs.max())
        return self.y[row] + shifts, density / integrate.simpson(density[1:], x=shifts[1:])
