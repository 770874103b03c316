"""Controllers that plan over a horizon."""
