"""Transfer functions, and a model that is a matrix of them."""
