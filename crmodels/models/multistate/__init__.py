"""Probabilities of being in each of several states."""
