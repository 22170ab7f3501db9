"""The door from a static fit to local projections."""
