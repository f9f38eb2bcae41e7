"""Parametric survival models: fitted by lifelines, then polished and checked."""
