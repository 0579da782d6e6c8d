"""The second intermediate form: a program of array operations, which knows nothing of insurance."""
