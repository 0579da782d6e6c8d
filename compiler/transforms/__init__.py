"""A program in; out, a cheaper one with the same results, or one with its derivatives."""
