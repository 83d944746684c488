"""Pseudo-values, and regression on them."""
