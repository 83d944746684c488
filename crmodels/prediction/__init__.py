"""Risks of new subjects, their variances, and standardisation."""
