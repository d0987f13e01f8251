"""Step 1: counts each block of observations into tables."""
