"""A Cox fit held against its rows: residuals, and tests of its assumptions."""
