"""Instrumental variables on plain arrays: estimates, strength, robust tests and searches."""
