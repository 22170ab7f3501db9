"""Summaries, test results and what plots share."""
