"""What the proportional models share: the fit of a partial likelihood, its predictions and its checks."""
