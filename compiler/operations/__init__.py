"""What every phase knows of each elementwise operation and built-in function: one entry for each."""
