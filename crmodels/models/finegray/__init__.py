"""Fine and Gray's model for the subdistribution hazard."""
