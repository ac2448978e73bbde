"""A results folder: its format, and reading and analysing it."""
