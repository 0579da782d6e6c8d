"""The functions that native loops call: powers and logarithms, ranks, and rates of return."""
