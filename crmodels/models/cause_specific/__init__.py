"""Cox models for all causes together."""
