"""Regressions whose y is latent in some rows."""
