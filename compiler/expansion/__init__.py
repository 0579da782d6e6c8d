"""Names in; out, a graph with functions written out and a copy of each formula for each stack of margins."""
