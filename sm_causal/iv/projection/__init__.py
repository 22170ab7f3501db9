"""Local projections with an instrument."""
