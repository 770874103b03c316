"""Models, estimators and their saved form."""
