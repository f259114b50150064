"""The compiled loops of products."""
