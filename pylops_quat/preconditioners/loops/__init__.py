"""The compiled loops of triangular sweeps."""
