"""From a factory's arguments to a spec. All input is checked here."""
