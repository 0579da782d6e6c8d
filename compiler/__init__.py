"""A spec to JAX functions, one pass a file."""
