"""Absolute risks from fitted hazards, and their calibration."""
