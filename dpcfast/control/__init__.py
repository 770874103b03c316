"""Controllers, and what they all share."""
