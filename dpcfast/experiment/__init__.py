"""Plant tests: the signals to play."""
