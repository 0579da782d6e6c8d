"""A spec's path in; checked results and derivatives out. Each folder imports only those before it."""
