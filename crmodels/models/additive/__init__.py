"""Aalen's additive model for one hazard."""
