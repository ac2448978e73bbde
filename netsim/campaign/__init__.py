"""Many simulations: planned as tasks, run in short segments anywhere, and stored by one writer."""
