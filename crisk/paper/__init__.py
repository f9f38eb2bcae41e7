"""The report: a whole analysis, and the sentences that describe it."""
