"""Many simulations: planned as tasks, run in short pieces anywhere, and stored by one writer."""
