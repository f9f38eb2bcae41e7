"""The guarded calls into lifelines, which is imported only when it is used."""
