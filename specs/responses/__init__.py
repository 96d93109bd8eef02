"""How y arises from its parameters."""
