"""Outputs and settings in; out, results and derivatives that are checked, with their audit record."""
