"""Linear state-space models by subspace identification."""
