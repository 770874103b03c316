"""A controller as source code."""
