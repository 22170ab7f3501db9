"""Parsing and evaluating formulas, and the designs that they give."""
