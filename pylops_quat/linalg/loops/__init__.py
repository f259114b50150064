"""The compiled loops of dense linear algebra."""
