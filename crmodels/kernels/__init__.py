"""Numba loops over sorted arrays."""
