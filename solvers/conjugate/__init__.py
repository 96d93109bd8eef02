"""Normal errors with one sigma: all coefficients have a closed integral."""
