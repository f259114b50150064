"""What every reader and writer stands on: bytes, text, NumPy's arrays and atomic output."""
