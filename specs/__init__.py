"""Specs that are installed with the package."""
