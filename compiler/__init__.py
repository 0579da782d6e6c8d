"""Statements in, JAX functions out. Each folder is a phase, and imports only the phases before it."""
