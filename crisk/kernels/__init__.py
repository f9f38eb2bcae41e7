"""Numerical kernels: arrays in, frozen dataclasses out, on NumPy and SciPy alone.

Shapes use n for rows, p for columns, m for slots (the distinct event times of each
stratum) and d for events. Rows may come in any order.
"""
