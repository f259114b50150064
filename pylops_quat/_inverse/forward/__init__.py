"""Forward models: what an operator offers to the other parts."""
