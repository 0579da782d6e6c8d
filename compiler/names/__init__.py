"""Statements in; out, each under its full name, with the formulas that products and treaties imply."""
