"""The ceiling: a PF utility that no scheduler can exceed on a drop. `proof.py` has the argument."""
