"""Compiled loops that several folders use. Any other lies beside its user."""
