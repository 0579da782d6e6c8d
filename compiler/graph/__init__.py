"""The first intermediate form: a graph of plain formulas. `expansion` makes it, and `lowering` reads it."""
