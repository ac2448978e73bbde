"""Many simulations: planned as tasks, run in short pieces on any worker, and stored by one writer."""
