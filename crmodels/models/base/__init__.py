"""What every regression shares: its specification, covariance, tests and results."""
