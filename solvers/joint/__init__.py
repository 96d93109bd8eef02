"""Student errors, or a formula for sigma: all parameters at once."""
