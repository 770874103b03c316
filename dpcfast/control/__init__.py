"""Controllers and the loop that runs them."""
