"""Any family: the coefficients of one parameter at a time."""
