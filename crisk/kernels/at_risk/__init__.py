"""Who is at risk when, and sums and pairs over those risk sets."""
