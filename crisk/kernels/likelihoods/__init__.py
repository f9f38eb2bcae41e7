"""Partial likelihoods: their derivatives, corrections, penalties, baselines and residuals."""
