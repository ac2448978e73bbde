"""Readers for users' own data: positions, gain matrices and packet traces."""
