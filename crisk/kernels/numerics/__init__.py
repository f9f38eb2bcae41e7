"""Arrays, interpolation, Newton's method, variances and intervals: what every kernel uses."""
