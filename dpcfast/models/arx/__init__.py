"""Long ARX models with error bands."""
