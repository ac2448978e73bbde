"""Cells that decide for themselves: what each one sees, and the backhaul between them."""
