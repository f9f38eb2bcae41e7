"""Refit the printed results of Kleinbaum & Klein (2012), and of some lecture notes."""

from crisk.textbook._interface import cases, figure, reproduce, source, table

__all__ = ["cases", "figure", "reproduce", "source", "table"]
