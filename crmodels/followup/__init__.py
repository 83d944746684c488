"""Who was followed when, how it ended, and with which covariates, as arrays."""
