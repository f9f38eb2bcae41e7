"""Weights that undo censoring or confounding, and the estimates that rest on them."""
