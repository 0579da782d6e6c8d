"""What the public classes and the command line are both built on. None of it is a promise to users."""
