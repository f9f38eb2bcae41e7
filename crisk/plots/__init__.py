"""From frames to matplotlib axes. matplotlib is imported only when something is drawn."""
