"""Low-order transfer functions: gains, lags and dead times."""
