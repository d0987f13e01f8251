"""Follows each channel through its regimes, reading by reading, and reports its excursions."""
