"""Analyses that take fits or repeat them."""
