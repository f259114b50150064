"""Priors that act as denoisers. The total variations are in `regularization`."""
