"""The compiled loops of weighted Laplacians."""
