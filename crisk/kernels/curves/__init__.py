"""Curves that need no model, and tests between them or along them."""
