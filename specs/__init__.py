"""What a model is: a response, and the effects on each of its parameters."""
