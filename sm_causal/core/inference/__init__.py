"""Least squares, covariances, simulation and Wald tests, on plain arrays."""
