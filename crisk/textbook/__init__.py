"""Refit the printed results of Kleinbaum & Klein (2012), and of some lecture notes."""

from crisk.textbook._reproduce import cases, reproduce, source

__all__ = ["cases", "reproduce", "source"]
