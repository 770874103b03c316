"""Finding and reading a log's time, and spacing its samples evenly."""
