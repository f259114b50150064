"""The compiled loops of ordering, elimination and substitution."""
