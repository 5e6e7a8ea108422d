"""Listens to a bus, says what is on it, and proposes a config."""
