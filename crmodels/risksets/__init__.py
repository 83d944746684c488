"""The engine of every hazard model: sums over risk sets, the partial likelihood and influence functions."""
