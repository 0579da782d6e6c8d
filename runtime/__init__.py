"""Points and tables in; blocks run; results and derivatives out."""
