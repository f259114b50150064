"""Matrix Market and MATLAB files."""
