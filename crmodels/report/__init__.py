"""Summaries, tables and drawing."""
