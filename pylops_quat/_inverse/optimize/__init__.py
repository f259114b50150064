"""The optimisers, and the rules for `lam`."""
