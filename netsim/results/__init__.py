"""A results folder: its format, and reading, analysing and reporting it."""
