"""Files and data frames in; out, a spec with its imports, and its points, tables and random draws."""
