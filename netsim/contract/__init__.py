"""What schedulers and users' own models see and return."""
