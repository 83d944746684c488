"""Parametric models for the hazard of every cause."""
