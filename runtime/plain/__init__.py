"""The plain evaluator: slow, simple, and apart from the compiled path, which it checks and explains."""
