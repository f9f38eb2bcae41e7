"""From a formula and a frame to the checked rows of an analysis, the same way for every model."""
