"""Nonparametric curves by group, and the tests that compare them."""
