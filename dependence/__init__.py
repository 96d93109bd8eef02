"""The autoregressive process: lags, stability, log-determinants and conditionals."""
