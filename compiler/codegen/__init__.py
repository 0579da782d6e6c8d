"""A stage in; a JAX function out. No other phase of the compiler imports JAX."""
