"""Multi-state models, of which competing risks are the simplest."""
