"""The dates at which an instrument moves the treatment, and tests of exclusion on the others."""
