"""Cox's model for one hazard."""
