"""The search over all model families."""
