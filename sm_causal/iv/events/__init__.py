"""Identification from a shift in variance on event days."""
