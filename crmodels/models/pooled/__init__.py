"""Fits to several imputed data sets, pooled by Rubin's rules."""
