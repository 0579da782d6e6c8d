"""Names in; out, their graph, checked, with the axes, kind and cover of each value."""
