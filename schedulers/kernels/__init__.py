"""The compiled forms of the schedulers: for one antenna, for a few, and for many."""
