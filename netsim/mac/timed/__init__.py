"""The MAC in which requests, grants, retransmissions and processing take time."""
