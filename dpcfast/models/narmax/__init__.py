"""Polynomial NARMAX models: selection, refinement, the search for a structure, the gray box."""
