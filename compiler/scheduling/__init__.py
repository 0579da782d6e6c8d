"""A program in; out, a plan of stages, each with its passes through time and the size of its tiles."""
