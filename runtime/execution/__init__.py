"""Outputs of the graph in; their arrays out, unchecked, from compiled code on cores or a cluster."""
