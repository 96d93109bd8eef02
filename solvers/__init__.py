"""The algebra that an estimator and a sampler share, for each kind of structure."""
