"""The compiled forms for many antennas, whose work is done by BLAS."""
