"""The searches of `optimal`."""
