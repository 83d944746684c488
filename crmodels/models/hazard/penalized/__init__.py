"""Lasso, ridge and elastic net, for every model that has a partial likelihood."""
