"""Neural state-space models."""
