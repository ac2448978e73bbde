"""The simulation of one scheduler on one drop."""
