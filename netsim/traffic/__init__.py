"""Packet arrivals, queues and delays."""
