"""From a Cox model's rows to its likelihood, and the search for the maximum."""
