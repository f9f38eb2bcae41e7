"""Regression models and their statsmodels results."""
