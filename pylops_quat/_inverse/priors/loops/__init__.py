"""The compiled loops of the non-local prior."""
