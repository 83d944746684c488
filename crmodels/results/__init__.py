"""What users get back: results objects, tests and summaries."""
