"""A checked graph in; out, warnings of the slips that give a plausible wrong number.

A false warning is nearly as bad as a missed one, so each pass keeps quiet about what it cannot follow.
"""
