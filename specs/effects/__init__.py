"""What each parameter of a response is a sum of."""
