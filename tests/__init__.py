"""A regular package, so that it is found before any other that is named `tests`."""
