"""The effect of a treatment on a risk: by the g-formula, by weighting, and doubly robust."""
