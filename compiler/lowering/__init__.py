"""A checked graph in; a program out, in which covers are selects and faults are NaNs."""
