"""Records, scaling, scores and files."""
