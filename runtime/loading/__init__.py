"""A spec's path in; out, a project: its names and data, checked, from which any value's graph can be had."""
