"""Pictures, and their metadata."""
