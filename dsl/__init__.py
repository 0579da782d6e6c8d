"""Text to a validated spec."""
