"""From positions to gains, and from SINR to bits."""
