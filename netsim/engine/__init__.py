"""One drop, stepped from outside."""
