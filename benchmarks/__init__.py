"""Benchmarks. Run `python -m benchmarks` in a checkout, on an otherwise idle machine."""
