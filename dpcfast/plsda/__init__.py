"""Classification by partial least squares."""
