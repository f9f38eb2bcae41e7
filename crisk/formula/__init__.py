"""From a formula and a frame to checked arrays, the same way for every model."""
