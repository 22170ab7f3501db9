"""The test that the instruments are irrelevant in every subsample."""
