"""What the NumPy forms of the paper's schedulers work on, and their extensions beyond the paper."""
