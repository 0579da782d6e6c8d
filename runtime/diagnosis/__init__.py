"""A run in; out, the causes of its faults, its warnings, and what went into any one of its numbers."""
